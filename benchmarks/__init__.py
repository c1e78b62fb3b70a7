"""The figures that the manual quotes."""
