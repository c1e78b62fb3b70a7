"""Comparison of designs and runs: order spectra, and the numbers behind the public plots."""
