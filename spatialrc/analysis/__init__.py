"""Convergence analysis: whether learning converges on the true plant, and how fast."""
