"""What the platform keeps for an account: workspaces, uploaded files and skills."""
