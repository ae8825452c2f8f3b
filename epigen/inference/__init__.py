"""A model against data: its likelihood, the fit that makes that largest, and what the fit says."""
