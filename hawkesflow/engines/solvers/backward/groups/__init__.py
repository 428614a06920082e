"""Variance, extinction and distribution of models with groups."""
