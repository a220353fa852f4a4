"""The full-screen app, which displays the state of the chats and passes on what the user asks for."""
