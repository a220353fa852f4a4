"""The backend that uses the Messages API, on every platform."""
