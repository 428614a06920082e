"""Rules: measures that start and stop on what is observed."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from hawkesflow.model.counts import Count
from hawkesflow.model.fields import (
    FROZEN,
    Day,
    NonNegative,
    Part,
    Positive,
    Whole,
    problem_at,
    unless_given,
)
from hawkesflow.model.merging import leaves, overlaid
from hawkesflow.model.outcomes import check_distinct, check_usable_name
from hawkesflow.model.tracing import Tracing
from hawkesflow.text import suggestion

MOST_RULES = 20
_USUAL_WINDOW = 7

Factor = Annotated[NonNegative, Field(le=1000)]


_OF_A_GROUP = ("modulation", "detection", "population.susceptibility")


class PopulationFactors(Part):
    """What a rule in force multiplies in a population."""

    susceptibility: Factor = 1.0


class GroupFactors(Part):
    """What a rule in force multiplies in one group."""

    modulation: Factor = 1.0
    detection: Factor = 1.0
    population: PopulationFactors | None = unless_given("A factor on what its people catch.")

    @property
    def susceptibility(self) -> float:
        return self.population.susceptibility if self.population else 1.0


class TracingFactors(Part):
    """What a rule in force multiplies in tracing. A chance stops at 1."""

    probability: Factor = 1.0
    delay: Factor = 1.0
    backward: Factor = 1.0
    window: Factor = 1.0
    capacity: Factor = 1.0


class Factors(GroupFactors):
    """What a rule in force multiplies. `contacts.school: 0` is short for a nested mapping."""

    model_config = ConfigDict(
        json_schema_extra={
            "patternProperties": {r"^(contacts|groups|population|tracing)\.": {"type": "number"}}
        }
    )

    contacts: Annotated[dict[str, Factor], FROZEN] = Field({}, validate_default=True)
    groups: Annotated[dict[str, GroupFactors], FROZEN] = Field({}, validate_default=True)
    tracing: TracingFactors | None = unless_given("A factor for any number of `tracing`.")

    @model_validator(mode="before")
    @classmethod
    def _paths_are_nested(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if not value:
            raise ValueError("the rule scales nothing. Add a factor, such as `modulation: 0.5`")
        nested: dict[str, Any] = {}
        for keys, factor in leaves(value):
            steps = _steps_of(keys, isinstance(factor, dict | Part | None))
            nested = overlaid(nested, reduce(lambda inner, key: {key: inner}, steps[::-1], factor))
        return nested


def _steps_of(keys: tuple[str, ...], is_a_part: bool) -> tuple[str, ...]:
    """A factor's place in the nested mapping. A group's or a setting's name may have dots."""
    path = ".".join(keys)
    part, _, name = path.partition(".")
    whole = [*_OF_A_GROUP, *(f"tracing.{key}" for key in TracingFactors.model_fields)]
    if path in whole:
        return tuple(path.split("."))
    for own in _OF_A_GROUP if part == "groups" else ():
        if name.endswith(f".{own}"):
            return (part, name.removesuffix(f".{own}"), *own.split("."))
    if is_a_part:
        return (*keys[0].split(".", 1), *keys[1:])
    if part == "contacts" and name:
        return part, name
    if part == "groups":
        whole = [f"groups.{name.partition('.')[0] or 'NAME'}.{own}" for own in _OF_A_GROUP]
    same_end = [each for each in whole if each.endswith("." + path.rpartition(".")[2])]
    mend = suggestion(path, [*whole, "contacts.SETTING"])
    if same_end:
        mend = f"Did you mean {same_end[0]!r}?"
    raise problem_at(keys, f"a rule cannot scale {path}. {mend}")


class Rule(Part):
    """On each whole day, a level over `above` calls it, and one under `below` calls it off."""

    watch: str = Field(
        description="`infected`, `detected`, `traced`, an outcome, `active` or `NAME_current`."
    )
    window: Annotated[Whole, Field(ge=1)] | None = Field(
        None, description=f"The level is the new events of so many days. Default {_USUAL_WINDOW}."
    )
    per: Positive | None = Field(None, description="The level is for so many people.")
    above: NonNegative
    below: NonNegative | None = Field(None, description="By default it is never called off.")
    delay: NonNegative = Field(0.0, description="Days until either decision takes effect.")
    min_days: NonNegative = Field(
        0.0, description="Days after the call until it may be called off."
    )
    start: Day | None = Field(None, description="The first day on which it may be called.")
    each_group: bool = Field(False, description="Every group follows its own level.")
    scale: Factors

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.below is not None and self.below > self.above:
            raise problem_at(
                ("below",),
                f"{self.below:g} is over `above`, {self.above:g}, so the rule would be called off "
                "as soon as it was called. Lower it, or swap the two",
            )
        return self

    def days_summed(self, counts: Mapping[str, Count]) -> int:
        """The window, or 0 if what is watched is a level already."""
        return 0 if counts[self.watch].is_level else self.window or _USUAL_WINDOW


def _named_well(rules: dict[str, Rule]) -> dict[str, Rule]:
    check_distinct(rules, "rule")
    for name in rules:
        check_usable_name(name)
        if name.casefold().split("_")[0] in ("daily", "weekly", "period"):
            raise problem_at((name,), f"another variable may be named {name}_days. Rename the rule")
    return rules


Rules = Annotated[
    dict[str, Rule], Field(min_length=1, max_length=MOST_RULES), AfterValidator(_named_well), FROZEN
]


def check_rules(
    rules: Mapping[str, Rule],
    counts: Mapping[str, Count],
    settings: Sequence[str],
    groups: Sequence[str],
    tracing: Tracing | None,
) -> None:
    """Raise unless the rules watch and scale only what a model with these parts has."""
    watchable = [name for name, count in counts.items() if count.units == "cases"]
    for name, rule in rules.items():
        place = ("rules", name)
        if rule.watch not in watchable:
            mend = suggestion(rule.watch, watchable)
            raise problem_at((*place, "watch"), f"there is no {rule.watch!r} to watch. {mend}")
        if rule.window is not None and not rule.days_summed(counts):
            problem = f"{rule.watch} is read on the day, and not summed over days. Remove it"
            raise problem_at((*place, "window"), problem)
        if rule.per is not None and "susceptible" not in counts:
            problem = "the number of people is not known. Add a `population`, or remove `per`"
            raise problem_at((*place, "per"), problem)
        if rule.scale.population and "susceptible" not in counts:
            problem = "the model has no people. Add a `population`, or scale `modulation`"
            raise problem_at((*place, "scale", "population"), problem)
        if rule.each_group and not groups:
            raise problem_at((*place, "each_group"), "the model has no groups. Remove it")
        if rule.scale.tracing and (reason := _tracing_problem(rule, tracing)):
            raise problem_at((*place, "scale", "tracing"), reason)
        for part, known in ("contacts", settings), ("groups", groups):
            for label in getattr(rule.scale, part):
                if label not in known:
                    mend = suggestion(label, known) if known else "Scale `modulation` instead"
                    problem = f"there is no {part}.{label} to scale. {mend}"
                    raise problem_at((*place, "scale", part, label), problem)


def _tracing_problem(rule: Rule, tracing: Tracing | None) -> str | None:
    if tracing is None:
        return "there is no tracing to scale. Add `tracing` to the model"
    if rule.scale.tracing is None or rule.scale.tracing.capacity == 1:
        return None
    if tracing.capacity is None:
        return "there is no capacity to scale. Give tracing.capacity a number"
    return "all groups share one capacity. Remove `each_group`" if rule.each_group else None
