"""Forecasts in words, and their scores."""
