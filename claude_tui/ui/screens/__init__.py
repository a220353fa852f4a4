"""The app's full-size screens: the chat, the comparison, the session browser and the evals."""
