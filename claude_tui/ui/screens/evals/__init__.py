"""An eval on screen: its table, one row side by side, and blind votes."""
