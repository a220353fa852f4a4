"""Modal dialogs. Each dialog receives its data as arguments, and returns the user's answer when it closes."""
