"""Repetitive control for disturbances that repeat with position."""
