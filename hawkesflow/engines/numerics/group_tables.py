"""A model's groups as arrays, and its profiles as tables over cells of time.

A model with no groups is one group, and one with no population is one person who never runs out.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.curve import cell_integrals, profile_curve
from hawkesflow.engines.numerics.doses import dosed_shares
from hawkesflow.engines.numerics.mixing import Mixing, all_alike, mixing_of
from hawkesflow.engines.numerics.time_scale import is_on_node, kernel_step
from hawkesflow.engines.result import INSTANT
from hawkesflow.model.fields import Array
from hawkesflow.model.laws import Law
from hawkesflow.model.population import Population, Vaccination
from hawkesflow.model.process import Kernel, Model
from hawkesflow.model.profiles import BaseProfile, Constant
from hawkesflow.model.shapes import Shape

Indices = NDArray[np.int64]

_ENDLESS = Population(size=1, depletion=False)
_NO_VACCINE = Vaccination()
_ZERO, _ONE = Constant(value=0), Constant(value=1)


class People(NamedTuple):
    """By group. Kernels, laws and profiles are given by their numbers in `GroupTables`."""

    size: Array
    share: Array  # of all people
    susceptible: Array  # at the start, the first cases included
    depletes: NDArray[np.bool_]
    efficacy: Array
    is_delta: NDArray[np.bool_]
    kernel: Indices
    waning: Indices
    modulation: Indices
    detection: Indices
    susceptibility: Indices
    own_imports: Indices
    shared_imports: int
    layer_modulation: Indices  # by layer of contacts


class FirstCases(NamedTuple):
    """The model's own, which are shared out by size, and each group's."""

    shared: float
    shared_is_poisson: bool
    own: Array
    own_is_poisson: NDArray[np.bool_]


class Levels(NamedTuple):
    """The profiles over the cells of one pass."""

    integrals: Array  # by cell and profile
    factors: Array  # the same: their means or, for the delta kernel, their values at the cell's end
    unvaccinated: Array  # by node and group, as a share; it has no rows if nobody is vaccinated


@dataclass(frozen=True, eq=False)
class GroupTables:
    """Groups that share a kernel, a law or a profile share its tables."""

    model: Model
    people: People
    first_cases: FirstCases
    mixing: Mixing
    kernels: tuple[Kernel, ...]
    wanings: tuple[Law, ...]
    profiles: tuple[BaseProfile, ...]
    shared_doses: int
    own_doses: Indices
    coverage: Array
    turns: Indices | None  # by group, if the shared doses go by priority
    rule_factors: Array  # by rule, what it multiplies (as `rule_tables` numbers it) and group
    called: NDArray[
        np.bool_
    ]  # by day, rule and lane: the rules' first decisions, if they are given

    def following(self, called: NDArray[np.bool_]) -> "GroupTables":
        return replace(self, called=called)

    @property
    def count(self) -> int:
        return len(self.people.size)

    @cached_property
    def burst(self) -> Array:
        """The expected first cases of each group."""
        people, first = self.people, self.first_cases
        most = np.where(people.depletes, people.susceptible, np.inf)
        return np.minimum(first.shared * people.share + first.own, most)

    @cached_property
    def is_tested(self) -> bool:
        return self._uses(self.people.detection)

    @cached_property
    def has_imports(self) -> bool:
        return self._uses([self.people.shared_imports, *self.people.own_imports])

    @cached_property
    def is_vaccinated(self) -> bool:
        return self._uses([self.shared_doses, *self.own_doses])

    @cached_property
    def is_protected(self) -> bool:
        """Whether a dose changes the chance of any outcome."""
        outcomes = (x for group in self.model.members() for x in (group.outcomes or {}).values())
        return self.is_vaccinated and any(each.protection for each in outcomes)

    @property
    def follows_detections(self) -> bool:
        return any(each.after == "detected" for each in (self.model.outcomes or {}).values())

    def _uses(self, numbers: Iterable[int]) -> bool:
        return any(self.profiles[number] != _ZERO for number in set(numbers))

    def first_step(self, step: float) -> float:
        """A whole part of `step` that suits the kernels and, if it can, their fixed times."""
        longest = min(map(kernel_step, self.kernels))
        step /= 2 ** max(math.ceil(math.log2(step / longest)), 0)
        lengths = np.array([time for kernel in self.kernels for time in _fixed_times(kernel)])
        most = 100 if self.people.is_delta.any() else 20
        return step / next(
            (n for n in range(1, most + 1) if is_on_node(lengths, step / n).all()), 1
        )

    def levels(self, start: float, step: float, cells: int) -> Levels:
        integrals, end = np.empty((cells, len(self.profiles))), start + step * cells
        for column, profile in zip(integrals.T, self.profiles, strict=True):
            if isinstance(profile, Constant):
                column[:] = step * profile.scale * profile.value
            else:
                column[:] = cell_integrals(profile_curve(profile, start, end), step, cells)
        factors = integrals / step
        if self.people.is_delta.any():
            ends = start + step * np.arange(1, cells + 1) + INSTANT
            factors = np.stack([profile(ends) for profile in self.profiles], axis=1)
        unvaccinated = np.ones(((cells + 1) * self.is_vaccinated, self.count))
        if self.is_vaccinated:
            doses = integrals[:, self.shared_doses], integrals[:, self.own_doses]
            unvaccinated -= dosed_shares(*doses, self.people.size, self.coverage, self.turns)
        return Levels(integrals, factors, unvaccinated)


def delta_time(kernel: Kernel) -> float | None:
    """The generation time, if it always has the same value."""
    is_delta = isinstance(kernel, Shape) and kernel.generation_time().is_fixed()
    return (
        kernel.generation_time().expectation() if isinstance(kernel, Shape) and is_delta else None
    )


def _fixed_times(kernel: Kernel) -> list[float]:
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return [time] if (time := delta_time(kernel)) else []
    laws = [stage.duration for each in expanded.present().values() for stage in each.stages]
    return [law.expectation() for law in laws if law.is_fixed()]


class _Numbering:
    """Numbers the distinct items. Most are the very same object, which saves hashing them."""

    def __init__(self) -> None:
        self.items: dict[Any, int] = {}
        self._by_address: dict[int, int] = {}

    def __call__(self, items: Iterable[Hashable | None]) -> Indices:
        return np.array([-1 if item is None else self._number(item) for item in items], np.int64)

    def _number(self, item: Hashable) -> int:
        if id(item) not in self._by_address:
            self._by_address[id(item)] = self.items.setdefault(item, len(self.items))
        return self._by_address[id(item)]


@lru_cache(maxsize=16)
def group_tables(model: Model) -> GroupTables:
    groups = model.members()
    populations = [group.population or _ENDLESS for group in groups]
    vaccines = [each.vaccination or _NO_VACCINE for each in populations]
    shared_vaccine = (model.population and model.population.vaccination) or _NO_VACCINE
    sizes = np.array([each.size for each in populations], dtype=float)
    # Settings with the same modulation share a layer, but for those that a rule scales.
    layers: dict[tuple[BaseProfile, str | None], tuple[Any, ...]] = {}
    ruled = {name for rule in (model.rules or {}).values() for name in rule.scale.contacts}
    for name, setting in (model.contacts or {}).items():
        key = setting.modulation, name if name in ruled else None
        layers[key] = (*layers.get(key, ()), setting.model_copy(update={"modulation": _ONE}))
    mixing = all_alike(sizes)
    if layers:
        mixing = mixing_of(tuple(layers.values()), tuple(model.groups or ()), tuple(sizes))
    kernels, wanings, profiles = _Numbering(), _Numbering(), _Numbering()
    kernel = kernels(group.kernel for group in groups)
    people = People(
        size=sizes,
        share=sizes / sizes.sum(),
        susceptible=np.array([each.susceptible for each in populations]),
        depletes=np.array([each.depletion for each in populations]),
        efficacy=np.array([each.efficacy for each in vaccines], dtype=float),
        is_delta=np.array([delta_time(each) is not None for each in kernels.items])[kernel],
        kernel=kernel,
        waning=wanings(each.waning for each in populations),
        modulation=profiles(group.modulation for group in groups),
        detection=profiles(group.detection for group in groups),
        susceptibility=profiles(each.susceptibility for each in populations),
        own_imports=profiles(group.immigrants.rate for group in groups),
        shared_imports=int(profiles([model.immigrants.rate])[0]),
        layer_modulation=profiles([profile for profile, _ in layers] or [_ONE]),
    )
    first_cases = FirstCases(
        float(model.immigrants.count),
        model.immigrants.poisson,
        np.array([group.immigrants.count for group in groups], dtype=float),
        np.array([group.immigrants.poisson for group in groups]),
    )
    shared_doses = int(profiles([shared_vaccine.doses])[0])
    own_doses = profiles(each.doses for each in vaccines)
    turns = np.array(shared_vaccine.turns(list(model.groups or [""])))
    return GroupTables(
        model,
        people,
        first_cases,
        mixing,
        tuple(kernels.items),
        tuple(wanings.items),
        tuple(profiles.items),
        shared_doses,
        own_doses,
        np.array([each.coverage for each in vaccines], dtype=float),
        None if shared_vaccine.priority is None else turns,
        _rule_factors(model, [name for _, name in layers] or [None]),
        np.zeros((0, 1, 1), bool),
    )


def _rule_factors(model: Model, settings: list[str | None]) -> Array:
    names = list(model.groups or [""])
    factors = np.ones((len(model.rules or ()), 3 + len(settings), len(names)))
    for rows, rule in zip(factors, (model.rules or {}).values(), strict=True):
        rows[:3] = [[rule.scale.modulation], [rule.scale.detection], [rule.scale.susceptibility]]
        rows[3:] = [[rule.scale.contacts.get(name or "", 1.0)] for name in settings]
        for name, own in rule.scale.groups.items():
            rows[:3, names.index(name)] *= (own.modulation, own.detection, own.susceptibility)
    return factors
