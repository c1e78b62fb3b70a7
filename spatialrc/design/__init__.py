"""Automatic design of a spatial repetitive controller from a model or a frequency response."""
