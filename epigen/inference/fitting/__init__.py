"""The maximum of a likelihood, and how far the data let the estimates move from it."""
