"""The widgets that screens are built from. They receive values and post messages, and do not know the app."""
