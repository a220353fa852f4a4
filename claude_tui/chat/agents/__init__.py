"""Chatting with a Managed Agent: starting a session, following it, prompting it, and tidying up."""
