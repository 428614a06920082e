"""Simulators and solvers: models and arrays in, arrays out."""

# Raised by any change to the numbers that a model and a seed give, so that a store is never
# extended with results that a fresh run would not match.
NUMBERS_VERSION = 1

SOLVERS = ("mean", "variance", "reproduction", "growth", "extinction", "distribution")
