"""Forecasts for hubs: their files, the rules that those keep, and scores beside other models."""
