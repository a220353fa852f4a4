"""The tools that a model can call, which run either on the platform's servers or on this machine."""
