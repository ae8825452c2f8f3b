"""A result, and its frames, files and figures."""
