"""Frozen maps for a drive: CSV, C headers and moteus commands."""
