"""Cython source to a loaded extension module, through a cache."""
