"""A forecast hub's folder: what it accepts, how it counts weeks, and the files that it holds."""
