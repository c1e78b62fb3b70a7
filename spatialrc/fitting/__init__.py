"""Offline fitting: a map, its prior and its period from recorded samples."""
