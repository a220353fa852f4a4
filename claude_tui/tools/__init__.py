"""The tools that a model can call, on the platform or on this machine."""
