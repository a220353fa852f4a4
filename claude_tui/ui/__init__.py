"""The full-screen app: shows state and sends intents."""
