"""The screens of an eval: the table of results, one row's replies side by side, and blind voting."""
