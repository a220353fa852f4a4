"""What goes to a terminal and what comes from it, as plain text and bytes."""
