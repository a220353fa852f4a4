"""Chat with a Managed Agent: an agent that runs on the platform and keeps working between requests."""
