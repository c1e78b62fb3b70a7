"""Convergence, automatic design and analysis of recorded runs."""
