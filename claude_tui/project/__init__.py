"""The folder that a chat is about: what it ignores, what in it looks secret, and finding its files."""
