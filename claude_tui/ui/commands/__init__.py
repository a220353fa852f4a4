"""What each action does. Every function takes the current screen and the text after a slash command."""
