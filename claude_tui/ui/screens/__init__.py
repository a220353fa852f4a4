"""The full screens: a chat, a comparison and the browser."""
