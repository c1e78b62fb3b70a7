"""The learning law that remembers in position."""
