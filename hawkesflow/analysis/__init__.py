"""Queries, sensitivity indices, plots, the report and the explorer."""
