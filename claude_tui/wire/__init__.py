"""HTTP, stream framings, message assembly and retries."""
