"""The Messages API as a backend, on every platform."""
