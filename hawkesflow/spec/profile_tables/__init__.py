"""Profiles that are read from tables."""
