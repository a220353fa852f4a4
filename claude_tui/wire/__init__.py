"""Low-level HTTP code: requests, proxies, error responses, stream decoding and assembling replies."""
