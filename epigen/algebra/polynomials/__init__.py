"""Polynomials and rational functions: their arithmetic, their roots and where those lie."""
