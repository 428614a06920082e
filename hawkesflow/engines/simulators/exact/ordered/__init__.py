"""Exact runs in the order of time, for models with people, groups or rules."""
