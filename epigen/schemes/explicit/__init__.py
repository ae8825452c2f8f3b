"""Runge-Kutta and Taylor methods."""
