"""Access to what the platform stores for an account: workspaces, uploaded files and skills."""
