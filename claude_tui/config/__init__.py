"""Configuration: file locations, settings, profiles and environment variables."""
