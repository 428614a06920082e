"""Simulators and solvers: models and arrays in, arrays out."""

# Raise a number with any change, even in the last bits, to what that solver or engine gives for a
# model and a seed. `auto` is the rule that chooses between the two engines.
NUMBERS_VERSIONS = {
    "mean": 2,
    "variance": 2,
    "reproduction": 2,
    "growth": 1,
    "extinction": 2,
    "distribution": 2,
    "exact": 1,
    "cohort": 2,
    "auto": 2,
    "forecast": 1,
    "rt": 1,
    "fit": 1,
    "inversion": 1,
}

SOLVERS = ("mean", "variance", "reproduction", "growth", "extinction", "distribution")
