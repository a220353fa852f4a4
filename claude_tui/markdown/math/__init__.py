"""Find LaTeX formulas in text, and parse them into a tree."""
