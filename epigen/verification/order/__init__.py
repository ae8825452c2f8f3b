"""The order of a step: proved by series, and observed in runs."""
