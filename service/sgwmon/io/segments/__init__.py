"""Lists of GPS segments, one module a format."""
