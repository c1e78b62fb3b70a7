"""Closed-loop simulation and motion profiles."""
