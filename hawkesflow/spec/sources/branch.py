"""A sweep that branches: each draw's past, and the models of the scenarios that go on from it."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from hawkesflow.errors import InputError
from hawkesflow.model.capacity import without_capacities
from hawkesflow.model.fields import Array, Part
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile, Constant, Piecewise, Product
from hawkesflow.spec.messages import dotted
from hawkesflow.spec.paths import PathError, get_path, split, with_path
from hawkesflow.spec.sources.splicing import change_of_the_past, spliced, with_additions
from hawkesflow.spec.sources.stores import Draw

# A solved past is level within steps of this many days. At a growth of r a day, that moves what
# follows from it by about (r · step)² / 12.
_STEP = 0.25
_TOLERANCE = 1e-5
_LEAST_SUSCEPTIBLE = 1e-3
_LOOK_AHEAD = 28  # days after the branch whose susceptible the past's R depends on


@dataclass(frozen=True, eq=False)
class SharedPast:
    """What all scenarios and runs of a draw share."""

    day: float  # the branch
    model: Model  # the draw's own, with what the spec adds to it
    imports: tuple[BaseProfile, ...]  # by group: all its infections but the first cases
    given: Model  # has those infections as imports
    rates: Model  # has its R and growth rate
    factor: Piecewise | None  # on μ: makes up for the susceptible share of an added population
    last_infection: float
    levels: Mapping[str, tuple[Array, Array]]  # the days and values of those that were counted
    listed: Array | None = None  # an outbreak's cases, in place of imports: see `ListedCases`


class Branched(Model):
    """A scenario after its past, as the engines take it."""

    model_config = Part.model_config | {"arbitrary_types_allowed": True}
    past: SharedPast = Field(exclude=True, repr=False)


@dataclass(frozen=True)
class Branch:
    """Two are equal if they give the same pasts, so that a worker keeps them between tasks."""

    day: float
    start: float
    last_day: float  # of the source's data
    source: dict[str, Any] = field(compare=False)  # its model's dump
    spec: dict[str, Any] = field(compare=False)  # the same with the spec's changes
    estimate: Draw
    levels: Mapping[str, tuple[Array, Array]] = field(compare=False)
    is_unchanged: bool  # a forecast's infections then end where they were last measured
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        text = json.dumps([self.source, self.spec, *self._counted()], sort_keys=True)
        object.__setattr__(self, "digest", hashlib.sha256(text.encode()).hexdigest())

    def recipe(self) -> dict[str, Any]:
        """What decides the past, but for the spec's model."""
        source = without_capacities(self.source)
        parts = [source, self.last_day, self.estimate.digest, *self._counted()]
        text = json.dumps(parts, sort_keys=True)
        found = {"day": self.day, "source": hashlib.sha256(text.encode()).hexdigest()[:16]}
        return found | ({"future": "unchanged"} if self.is_unchanged else {})

    def _counted(self) -> list[list[float]]:
        return [values.tolist() for _, values in self.levels.values()]

    def past(self, draw: Draw | None = None) -> SharedPast:
        return _past(self, draw or self.estimate)

    def model(self, scenario: Model, draw: Draw | None) -> Branched:
        past = self.past(draw)
        if draw is not None:
            scenario = self.drawn(scenario.model_dump(mode="json"), draw)
        if change := change_of_the_past(past.model, scenario):
            raise InputError(f"{dotted(change[0])} cannot change at a branch: {change[1]}.")
        joined = spliced(past.model, scenario, self.day, past.imports, _factor(past, scenario))
        return Branched.model_construct(**dict(joined), past=past)

    def drawn(self, dump: dict[str, Any], draw: Draw) -> Model:
        """A model with the draw's values wherever it still has the source's."""
        for path, value in draw.settings.items():
            with suppress(PathError):
                steps = _to_the_number(self.source, split(path), value)
                if get_path(dump, steps) == get_path(self.source, steps):
                    is_array = isinstance(value, np.ndarray)
                    dump = with_path(dump, steps, value.tolist() if is_array else value)
        return Model.model_validate(dump)


def _to_the_number(dump: dict[str, Any], steps: tuple[str, ...], value: Any) -> tuple[str, ...]:
    """A bare number stands for one key of its part. A scenario may change others, as `scale`."""
    part = get_path(dump, steps)
    if isinstance(value, float) and isinstance(part, dict):
        return (*steps, "value" if "value" in part else "size")
    return steps


@lru_cache(maxsize=256)
def _past(branch: Branch, draw: Draw) -> SharedPast:
    own, day = branch.drawn(branch.source, draw), branch.day
    model = with_additions(own, branch.drawn(branch.spec, draw))
    if draw.listed is not None:
        return _listed_past(model, day, draw.listed)
    adds_people = model.has_people and not own.has_people
    until = max(branch.last_day, day) if adds_people else day
    times, infected = _infections(own, draw, branch.start, until)
    total = np.interp(day, times, infected.sum(axis=0))
    rates, factor = own.without_outcomes(), None
    if adds_people:
        share = _susceptible_share(model, _imports(times, infected), times)
        if np.interp(day, times, share) <= _LEAST_SUSCEPTIBLE:
            raise InputError(
                f"the source has {total:,.0f} infections by the branch, which leaves none of this "
                "population susceptible. Raise its size, or lower `immune`."
            )
        factor = _lines(times, 1 / share)
    if branch.is_unchanged and times[-1] < (until := day + _LOOK_AHEAD * model.has_people):
        times, infected = _gone_on(model, factor, times, infected, until)
        total = np.interp(day, times, infected[0])
    imports = _imports(times, infected)
    if model.population and draw.infections is not None and (branch.is_unchanged or not factor):
        # A forecast's μ does not give its infections by itself, having no first cases.
        share_left = _lines(times, _susceptible_share(model, imports, times))
        parts = (own.modulation, share_left, model.population.susceptibility)
        open_to = Product(profiles=(*parts, factor) if factor else parts)
        rates = rates.model_copy(update={"population": None, "modulation": open_to})
    last = np.interp(np.round(total) - 0.5, infected.sum(axis=0), times) if total >= 0.5 else np.nan
    given = spliced(model, model, day, imports)
    return SharedPast(day, model, imports, given, rates, factor, float(last), branch.levels)


def _listed_past(model: Model, day: float, listed: Array) -> SharedPast:
    factor, count = None, listed.shape[1]
    if (people := model.population) is not None and people.size is not None:
        share = (people.susceptible - count * people.depletion) / people.size
        if share <= 0:
            raise InputError(
                f"the outbreak has {count:,} cases, which leaves none of this population "
                "susceptible. Raise its size, or lower `immune`."
            )
        factor = _lines(np.array([day, day + 1]), np.full(2, 1 / share))
    last = float(listed[0].max())
    return SharedPast(day, model, (Constant(value=0),), model, model, factor, last, {}, listed)


def _infections(model: Model, draw: Draw, start: float, until: float) -> tuple[Array, Array]:
    """Times, and each group's cumulative infections by them: the draw's, or up to `until`."""
    if draw.infections is not None:
        total = np.r_[0, draw.infections.cumsum()]
        return start + np.arange(len(total)), total[None]
    times = start + _STEP * np.arange(np.ceil((until - start) / _STEP) + 1)
    return times, _infected(model, times)


def _gone_on(
    model: Model, factor: Piecewise | None, times: Array, infected: Array, until: float
) -> tuple[Array, Array]:
    """The times and infections, with those that the model gives on whole days up to `until`."""
    later = times[-1] + np.arange(np.ceil(until - times[-1]) + 1)
    going = spliced(model, model, times[-1], _imports(times, infected), factor)
    gained = np.diff(_infected(going, np.r_[times[0], later]))[:, 1:].cumsum(axis=1)
    return np.r_[times, later[1:]], np.c_[infected, infected[:, -1:] + gained]


def _infected(model: Model, times: Array) -> Array:
    if not np.isfinite(infected := _solved(model, times, "infected")).all():
        raise InputError("the source's epidemic runs away before the branch. Branch earlier.")
    return infected


def _imports(times: Array, infected: Array) -> tuple[BaseProfile, ...]:
    return tuple(_steps(times, np.diff(each) / np.diff(times)) for each in infected)


def _solved(model: Model, times: Array, count: str) -> Array:
    from hawkesflow.engines.solvers.solver import solve

    values = solve(model.without_outcomes(), times[0], times, ["mean"], tolerance=_TOLERANCE).values
    return values.get(f"{count}_mean_by_group", values[f"{count}_mean"][None])


def _susceptible_share(model: Model, imports: tuple[BaseProfile, ...], times: Array) -> Array:
    assert model.population is not None and model.population.size is not None
    left = _solved(spliced(model, model, times[-1], imports), times, "susceptible")[0]
    return (left / model.population.size).clip(_LEAST_SUSCEPTIBLE)


def _factor(past: SharedPast, scenario: Model) -> BaseProfile | None:
    """The source's μ has the fall of the susceptible in it, and so the factor moves with it."""
    if past.factor is None:
        return None
    own, source = scenario.modulation, past.model.modulation
    if own.type != source.type or getattr(own, "points", None) != getattr(source, "points", None):
        return Constant(value=float(past.factor(past.day)))
    return past.factor.model_copy(update={"shift": own.shift - source.shift})


def _lines(times: Array, values: Array) -> Piecewise:
    return Piecewise(points=np.c_[times, values].tolist())


def _steps(edges: Array, values: Array) -> Piecewise:
    return Piecewise(points=np.c_[edges[:-1], values.clip(0)].tolist(), interpolation="step")
