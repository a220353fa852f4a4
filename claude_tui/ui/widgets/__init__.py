"""Parts of screens. Each is given values and posts messages; none knows the app."""
