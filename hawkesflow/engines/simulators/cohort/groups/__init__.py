"""Cohort runs of models with people, groups or rules."""
