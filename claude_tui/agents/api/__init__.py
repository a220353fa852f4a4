"""Client functions for the endpoints of the Managed Agents API."""
