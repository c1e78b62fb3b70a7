"""Figures. These modules read results and compute none."""
