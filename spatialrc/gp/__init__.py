"""Kernels, the regression on their harmonics, and the maps that result."""
