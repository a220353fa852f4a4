"""Chat with a Managed Agent, whose session runs on the platform and outlives each request."""
