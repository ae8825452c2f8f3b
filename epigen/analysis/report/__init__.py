"""A model and its analysis as text, LaTeX and diagrams."""
