"""A forecast group's part of the doses that a model shares out."""

from functools import lru_cache

import numpy as np

from hawkesflow.engines.numerics.group_tables import group_tables
from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.population import Population
from hawkesflow.model.process import Model, shared_doses
from hawkesflow.model.profiles import Constant, Piecewise, Profile

# The days on which a campaign with priorities is followed: twenty years on either side of day 0.
_DAYS = np.arange(-7305.0, 7305.0)


def with_shared_doses(model: Model, number: int) -> Population | None:
    """A group is forecast by itself, so it takes its share of the model's doses with it."""
    people = model.members()[number].population
    if (doses := shared_doses(model)) is None:
        return people
    assert people is not None and people.size is not None and people.vaccination is not None
    tables = group_tables(model)
    if tables.turns is not None:
        doses = _as_steps(_doses_in_turn(model)[:, number])
    elif people.vaccination.doses != Constant(value=0):
        raise InputError("a forecast takes the model's `doses` or a group's, not both. Remove one.")
    else:
        everybody = sum(tables.people.size.tolist())
        doses = doses.model_copy(update={"scale": doses.scale * people.size / everybody})
    vaccination = people.vaccination.model_copy(update={"doses": doses})
    return people.model_copy(update={"vaccination": vaccination})


@lru_cache(maxsize=1)
def _doses_in_turn(model: Model) -> Array:
    """By day and group."""
    tables = group_tables(model)
    unvaccinated = tables.levels(float(_DAYS[0]), 1.0, len(_DAYS)).unvaccinated
    if (unvaccinated[1] < 1).any():
        raise InputError(
            "a forecast has no first day, so `priority` needs `doses` that begin on a date. Give a "
            "table, or {type: ramp, start: DATE, end: DATE, before: 0, after: DOSES}."
        )
    return -np.diff(unvaccinated, axis=0) * tables.people.size


def _as_steps(daily: Array) -> Profile:
    daily = daily.round(3).clip(0)
    changes = np.diff(daily, prepend=-1) != 0
    return Piecewise(points=np.c_[_DAYS, daily][changes].tolist(), interpolation="step")
