"""The platform beside inference: agents and their sessions, workspaces, files and skills."""
