"""The imports that stand for a branch's past, of which every run has the same number.

Were it a Poisson number, each run would use up another share of the people, and make up for that
later. So only their times are drawn.
"""

import numpy as np

from hawkesflow.engines.numerics.curve import integral_at, profile_curve
from hawkesflow.engines.numerics.group_tables import GroupTables
from hawkesflow.model.fields import Array


def given_past(tables: GroupTables, start: float, end: float, until: float) -> Array:
    """Two rows by group: ∫σ up to `until`, and the infections by then, with the first cases.

    Both are 0 where nothing is given, and where there are no people to use up.
    """
    if until <= start or not tables.model.has_people:
        return np.zeros((2, tables.count))
    people, day = tables.people, np.array([min(until, end)])
    shared, *own = (
        integral_at(profile_curve(tables.profiles[number], start, end), day)[0]
        for number in (people.shared_imports, *people.own_imports)
    )
    imports = shared * people.share + own
    return np.array([imports, np.round(imports + tables.burst) * (imports > 0)])
