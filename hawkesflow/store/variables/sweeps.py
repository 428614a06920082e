"""The variables of a sweep, whose names follow from its model's groups and outcomes."""

import re
from dataclasses import replace
from functools import lru_cache

from hawkesflow.engines import SOLVERS
from hawkesflow.store.variables.registry import STATISTICS, VARIABLES, Variable

BY_GROUP = "_by_group"
CURRENT = "_current"
DAYS = "_days"

_ASKED_BY = (*SOLVERS, "simulate", "summary", "flags", "population")
_NAME = re.compile(rf"(.+?)(?:_sim_({'|'.join(STATISTICS.values())})|(_mean))?")


@lru_cache(maxsize=1024)
def sweep_variable(name: str) -> Variable:
    """What a name means in a sweep. One that the registry lacks is about an outcome or a rule.

    An outcome may have the name of an inversion's variable, such as `deaths`, but no name with an
    ending that is read here.
    """
    if name.endswith(BY_GROUP):
        total = sweep_variable(name.removesuffix(BY_GROUP))
        at = len(total.dims) - ("day" in total.dims)
        dims = (*total.dims[:at], "group", *total.dims[at:])
        return replace(total, dims=dims, long_name=f"{total.long_name}, by group")
    if name in VARIABLES and VARIABLES[name].asked_by in _ASKED_BY:
        return VARIABLES[name]
    match = _NAME.fullmatch(name)
    assert match is not None
    count, statistic, mean = match.groups()
    words = count.removesuffix(CURRENT).replace("_", " ")
    words = f"current {words}" if count.endswith(CURRENT) else f"cumulative {words}"
    words, units = ("susceptible people", "people") if count == "susceptible" else (words, "cases")
    if count.endswith(DAYS):
        words, units = f"days with {count.removesuffix(DAYS).replace('_', ' ')} in force", "days"
    if statistic:
        dims = ("quantile", "day") if statistic == "quantile" else ("day",)
        return Variable(dims, f"{statistic.capitalize()} of simulated {words}", units, "summary")
    if mean:
        return Variable(("day",), f"Mean {words}", units, "mean")
    return Variable(("replicate", "day"), words[0].upper() + words[1:], units, "simulate")
