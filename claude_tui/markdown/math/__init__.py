"""LaTeX formulas: finding them in text, and parsing them into a tree."""
