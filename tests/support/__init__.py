"""A strict loopback stand-in for the Claude endpoints. It shares no code with the client it checks."""
