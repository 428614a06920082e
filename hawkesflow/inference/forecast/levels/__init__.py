"""Levels, such as beds in use: their readings, their stay and their course."""
