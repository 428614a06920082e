"""The whole process: who arrives, how a case infects, among whom, and what follows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

from pydantic import ValidationInfo, model_validator

from hawkesflow.model.contacts import Contacts, check_contacts
from hawkesflow.model.counts import TRACING, Count, counts_of
from hawkesflow.model.fields import FrozenMap, Part, problem_at, unless_given
from hawkesflow.model.groups import Group, Groups, changed_group
from hawkesflow.model.immigrants import Immigrants as Immigrants
from hawkesflow.model.kernels import Kernel as Kernel
from hawkesflow.model.outcomes import Outcomes
from hawkesflow.model.population import People
from hawkesflow.model.profiles import Constant, Profile
from hawkesflow.model.rules import Rules, check_rules
from hawkesflow.model.tracing import Tracing
from hawkesflow.text import name_taken


class Model(Part):
    """A time-modulated, marked Hawkes process with detection.

    λ(t) = σ(t) + μ(t) Σ ν(t − Tᵢ, Mᵢ), summed over the cases not yet detected, where σ is
    `immigrants.rate`, μ the `modulation` and ν the `kernel`. Testing finds each case at the rate
    ρ(t), `detection`. In a `population`, the sum is multiplied by the susceptible share.
    """

    immigrants: Immigrants
    kernel: Kernel
    modulation: Profile = Constant(value=1)
    detection: Profile = Constant(value=0)
    population: People | None = unless_given("The people, or just their number.")
    groups: Groups | None = unless_given("For each group, the parts of the model that it changes.")
    contacts: Contacts | None = unless_given("A matrix, or one for each setting.")
    outcomes: Outcomes | None = unless_given("What follows from infection, by name.")
    rules: Rules | None = unless_given("Measures that start and stop on what is observed, by name.")
    tracing: Tracing | None = unless_given("Cases that are found name their contacts.")

    @model_validator(mode="before")
    @classmethod
    def _groups_may_bring_the_cases(cls, value: Any) -> Any:
        groups = value.get("groups") if isinstance(value, dict) else None
        changes = groups.values() if isinstance(groups, dict) else ()
        have_cases = any(isinstance(each, dict) and each.get("immigrants") for each in changes)
        is_needed = have_cases and value.get("immigrants") is None
        return value | {"immigrants": {"count": 0}} if is_needed else value

    @model_validator(mode="after")
    def _parts_fit_together(self, info: ValidationInfo) -> Self:
        if self.groups is not None:
            common, origin = _common(self), (info.context or {}).get("origin")
            self.__dict__["groups"] = FrozenMap(
                (name, changed_group(common, name, changes or {}, origin)[1])
                for name, changes in self.groups.items()
            )
        if self.contacts is not None:
            check_contacts(self.contacts, list(self.groups or ()))
        if self.has_people:
            _check_people(self)
        for name in self.outcomes or () if self.tracing else ():
            if (other := name.casefold()) in TRACING:
                problem = f"tracing has a count of this name, {name_taken(name, other)}. Rename it"
                raise problem_at(("outcomes", name), problem)
        if self.rules is not None:
            settings, groups = list(self.contacts or ()), list(self.groups or ())
            check_rules(self.rules, self.counts, settings, groups, self.tracing)
        return self

    @property
    def has_people(self) -> bool:
        """Whether the epidemic spreads in a population of a given size."""
        return self.population is not None or self.groups is not None

    @property
    def has_feedback(self) -> bool:
        """Whether a case's offspring may depend on other cases: by people, rules or tracing."""
        return self.has_people or self.rules is not None or self.tracing is not None

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's process, with no population, rules, outcomes or tracing."""
        return self.outcomes is None and not self.has_feedback

    @property
    def counts(self) -> dict[str, Count]:
        """What the engines count: cases, the susceptible, outcomes, tracing, and rules' days."""
        return counts_of(vars(self))

    @property
    def count_names(self) -> tuple[str, ...]:
        return tuple(self.counts)

    @property
    def outcome_names(self) -> tuple[str, ...]:
        """Each outcome and, if it has a stay, the number who are in it."""
        return tuple(name for name, count in self.counts.items() if count.part == "outcomes")

    def members(self) -> tuple[Group, ...]:
        """The groups with all their parts. A model without groups is one group."""
        return _members(self)

    def without_outcomes(self) -> Self:
        """The same epidemic, without the outcomes that no rule depends on."""
        if self.outcomes is None:
            return self
        kept = set()
        for rule in (self.rules or {}).values():
            name = self.counts[rule.watch].of
            while name in self.outcomes:
                kept.add(name)
                name = self.outcomes[name].after

        def trimmed(part: Mapping[str, Any]) -> dict[str, Any]:
            outcomes = FrozenMap(x for x in (part.get("outcomes") or {}).items() if x[0] in kept)
            others = {key: value for key, value in part.items() if key != "outcomes"}
            return others | ({"outcomes": outcomes} if outcomes else {})

        groups = self.groups and FrozenMap((n, trimmed(g or {})) for n, g in self.groups.items())
        outcomes = trimmed({"outcomes": self.outcomes}).get("outcomes")
        return self.model_copy(update={"outcomes": outcomes, "groups": groups})


def shared_doses(model: Model) -> Profile | None:
    """The doses that are shared out by size, if there are any. No member has them."""
    vaccination = model.population and model.population.vaccination
    return vaccination.doses if vaccination and vaccination.doses != Constant(value=0) else None


def _common(model: Model) -> Group:
    """What groups inherit: all but the counts that are shared out."""
    people = model.population
    if people is not None and people.vaccination is not None:
        shared = {"doses": Constant(value=0), "priority": None}
        vaccination = people.vaccination.model_copy(update=shared)
        people = people.model_copy(update={"vaccination": vaccination})
    parts = {key: getattr(model, key) for key in ("kernel", "modulation", "detection", "outcomes")}
    return Group.model_construct(population=people, **parts)


@lru_cache(maxsize=16)
def _members(model: Model) -> tuple[Group, ...]:
    common, groups = _common(model), model.groups or {"all": None}
    return tuple(changed_group(common, name, each or {})[0] for name, each in groups.items())


def _check_people(model: Model) -> None:
    places = [("groups", name) for name in model.groups] if model.groups else [()]
    first, susceptible = model.immigrants.count, 0.0
    for place, group in zip(places, model.members(), strict=True):
        if group.population is None or group.population.size is None:
            problem = "the number of people is missing. Add `population: {size: ...}`"
            raise problem_at((*place, "population"), problem)
        if shared_doses(model) is not None and group.population.vaccination is None:
            raise problem_at(
                (*place, "population", "vaccination"),
                "the model's doses are shared out among all groups, so none can do without. Give "
                "`doses` to the groups that get them, and none to the model",
            )
        if (own := group.population.vaccination) and own.priority is not None:
            problem = "it orders the model's doses. Move it to model.population.vaccination"
            raise problem_at((*place, "population", "vaccination", "priority"), problem)
        _check_first_cases(place, group.immigrants.count, group.population.susceptible)
        first += group.immigrants.count
        susceptible += group.population.susceptible
    _check_first_cases((), first, susceptible)
    if model.population and model.population.vaccination:
        model.population.vaccination.turns(list(model.groups or ()))


def _check_first_cases(place: tuple[str, ...], first: float, susceptible: float) -> None:
    if first > susceptible * (1 + 1e-9):
        raise problem_at(
            (*place, "immigrants", "count"),
            f"there are {first:,.10g} first cases, but only {susceptible:,.10g} susceptible "
            "people. Lower the count or `immune`, or raise the population's size",
        )
