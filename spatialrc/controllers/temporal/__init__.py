"""The ordinary learning law, which remembers in time."""
