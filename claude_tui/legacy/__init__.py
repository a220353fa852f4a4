"""Code that exists only to read data that an older release saved."""
