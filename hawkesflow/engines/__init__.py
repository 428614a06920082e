"""Simulators and solvers: models and arrays in, arrays out."""

# Raise a number with any change, other than rounding, to what that solver or engine gives for a
# model and a seed. `auto` is the rule that chooses between the two engines. `groups.` is for models
# with people or rules, and `outcomes.` for plain ones with outcomes: raise those with the plain.
# `tracing.exact` builds on `groups.exact`, and so does `listed.exact`, for runs after a line list.
NUMBERS_VERSIONS = {
    "mean": 2,
    "variance": 2,
    "reproduction": 2,
    "growth": 1,
    "extinction": 2,
    "distribution": 2,
    "exact": 1,
    "cohort": 3,
    "auto": 3,
    "groups.mean": 3,
    "groups.variance": 3,
    "groups.reproduction": 3,
    "groups.growth": 2,
    "groups.extinction": 2,
    "groups.distribution": 3,
    "groups.exact": 2,
    "groups.cohort": 3,
    "groups.auto": 3,
    "outcomes.mean": 3,
    "outcomes.exact": 2,
    "outcomes.cohort": 3,
    "tracing.exact": 1,
    "listed.exact": 1,
    "forecast": 2,
    "rt": 1,
    "rt.smooth": 2,
    "fit": 2,
    "inversion": 1,
    "outbreak": 1,
}

SOLVERS = ("mean", "variance", "reproduction", "growth", "extinction", "distribution")
