"""The Managed Agents endpoints."""
