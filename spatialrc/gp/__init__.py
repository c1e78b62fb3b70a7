"""Gaussian processes over position. Knows nothing of control."""
