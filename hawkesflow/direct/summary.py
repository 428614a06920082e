"""Describe a model in a few lines, for notebooks and for `hawkesflow check`."""

import html
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hawkesflow.model.groups import Group
from hawkesflow.model.kernels import Kernel
from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Constant, Profile
from hawkesflow.model.rules import Rule
from hawkesflow.model.shapes import Shape
from hawkesflow.model.tracing import Tracing
from hawkesflow.spec.populations.reciprocity import as_given, gaps, people_of
from hawkesflow.text import counted, terminal_text

Fact = tuple[str, str]
_ANY_DAY = np.zeros(1)


def disease_facts(model: Model) -> list[Fact]:
    """What a case does among susceptible people. Where groups differ, their range is given."""
    from hawkesflow.engines.numerics.course import total_offspring

    groups = model.members()
    kernels = {group.kernel for group in groups}
    r0 = _span(map(total_offspring, kernels))
    if (factors := _levels(group.modulation for group in groups)) != {1}:
        r0 += f", times a modulation {f'of {_span(factors)}' if factors else 'that varies in time'}"
    times = [mean_generation_time(kernel) for kernel in kernels if total_offspring(kernel)]
    return [
        ("R0", r0),
        ("Generation time", f"{_span(times)} days on average" if times else "nobody is infected"),
        ("Detected", _detected(groups) + ", besides tracing" * bool(model.tracing)),
    ]


def people_facts(model: Model, swept: Iterable[str] = ()) -> Iterator[Fact]:
    """The model's population, groups, contacts, outcomes, tracing and rules. Axes set `swept`."""
    groups, names = model.members(), tuple(model.groups or ())
    if model.has_people:
        yield "Population", _population(groups)
    plan = model.population and model.population.vaccination
    if plan and plan.priority:
        turns = (each if isinstance(each, str) else " and ".join(each) for each in plan.priority)
        yield "Doses", f"first to {', then '.join(turns)}; then to any others by size"
    if names:
        listed = names if len(names) <= 6 else (*names[:3], "...", names[-1])
        yield "Groups", f"{len(names):,} ({', '.join(listed)})"
        if model.contacts is None:
            yield "Contacts", "everybody mixes alike"
    for name, setting in (model.contacts or {}).items():
        sizes = people_of(model)
        daily = np.average(as_given([setting], names, sizes).sum(axis=1), weights=sizes)
        gap, turned = gaps([setting], names, sizes)
        yield (
            f"Contacts ({name})",
            f"{daily:,.3g} a day; {gap:.0%} from reciprocal ({turned:.0%} if transposed)"
            + ", and made so" * setting.reciprocal
            + "; modulated" * (_levels([setting.modulation]) != {1}),
        )
    for name in model.outcomes or ():
        yield f"Outcome {name}", _outcome([(group.outcomes or {})[name] for group in groups])
    if model.tracing:
        yield "Tracing", _tracing(model.tracing)
    for name, rule in (model.rules or {}).items():
        yield f"Rule {name}", _rule(rule, rule.days_summed(model.counts))
    if _modulates_a_group(model, swept):
        yield (
            "Modulation",
            "a group's scales only what its cases pass on, and not what it catches. To shield it, "
            "scale its population.susceptibility",
        )


def _modulates_a_group(model: Model, swept: Iterable[str]) -> bool:
    rules = (model.rules or {}).values()
    return (
        any("modulation" in (changes or ()) for changes in (model.groups or {}).values())
        or any(own.modulation != 1 for rule in rules for own in rule.scale.groups.values())
        or any(rule.each_group and rule.scale.modulation != 1 for rule in rules)
        or any(re.search(r"\bgroups\.[^.]+\.modulation\b", path) for path in swept)
    )


def _rule(rule: Rule, window: int) -> str:
    level = f"{rule.watch} in {window} days" if window else rule.watch
    level += f" per {rule.per:,.10g}" if rule.per else ""
    until = "for good" if rule.below is None else f"until under {rule.below:,.10g}"
    return f"{level} over {rule.above:,.10g}, {until}" + ", in each group" * rule.each_group


def summary_of(model: Model) -> list[Fact]:
    unlimited = [] if model.has_people else [("Population", "unlimited")]
    return [*disease_facts(model), *unlimited, *people_facts(model)]


def as_html(facts: Sequence[Fact]) -> str:
    """Notebooks typeset what stands between dollar signs, unless these classes forbid it."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in facts
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def as_text(facts: Sequence[Fact]) -> str:
    width = max(len(name) for name, _ in facts)
    return terminal_text("\n".join(f"{name:<{width}}  {text}" for name, text in facts))


def mean_generation_time(kernel: Kernel) -> float:
    """The mean age at which a case infects, if tests do not find it."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return expanded.generation_time().expectation()
    offspring = ages = 0.0
    for each in expanded.present().values():
        before = 0.0
        for stage in each.stages:
            mean, weight = stage.duration.expectation(), each.probability * stage.rate
            offspring += weight * mean
            ages += weight * (before * mean + (mean**2 + stage.duration.variance()) / 2)
            before += mean
    return ages / offspring


def _share_detected(kernel: Kernel, rate: float) -> float:
    """If tests find active cases at a constant rate."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return float(-np.expm1(-rate * expanded.generation_time().support()[1])) if rate else 0.0
    missed = 0.0
    for each in expanded.present().values():
        if not each.detected_at_end:
            logs = (stage.duration.log_laplace(np.array([rate]))[0] for stage in each.stages)
            missed += each.probability * (float(np.exp(sum(logs))) if rate else 1.0)
    return max(round(1 - missed, 12), 0.0)


def _detected(groups: Sequence[Group]) -> str:
    pairs = {(group.kernel, group.detection) for group in groups}
    if _levels(rate for _, rate in pairs):
        shares = (_share_detected(kernel, rate(_ANY_DAY)[0]) for kernel, rate in pairs)
        return f"{_percent(shares)} of cases"
    untested = _percent(_share_detected(kernel, 0) for kernel, _ in pairs)
    return f"{untested} of cases without tests, and more with tests, which vary in time"


def _population(groups: Sequence[Group]) -> str:
    people = [group.population for group in groups if group.population]
    size = sum(each.size or 0 for each in people)
    immune = 1 - sum(each.susceptible for each in people) / size
    traits = {
        f"{_percent([immune])} immune": any(each.immune for each in people),
        "vaccination": any(each.vaccination for each in people),
        "waning": any(each.waning for each in people),
        "no depletion": not all(each.depletion for each in people),
    }
    return "; ".join([f"{size:,.0f}", *(words for words, holds in traits.items() if holds)])


def _outcome(by_group: Sequence[Outcome]) -> str:
    chances = _levels(each.probability for each in by_group)
    text = f"{_percent(chances) if chances else 'a changing share'} of {by_group[0].after}"
    if any(delays := [each.delay.expectation() for each in by_group]):
        text += f", after {_days(delays)}"
    if stays := [each.stay.expectation() for each in by_group if each.stay]:
        text += f", for {_days(stays)}"
    if any(each.protection for each in by_group):
        spared = _percent(1 - each.left_by_a_dose for each in by_group)
        text += f"; {spared} less likely if infected after a dose"
    return text


def _tracing(tracing: Tracing) -> str:
    forward, backward = (
        _percent(chances) if (chances := _levels([each])) else "a changing share"
        for each in (tracing.probability, tracing.backward)
    )
    text = f"{forward} of the infected" + f" and {backward} of infectors" * (backward != "0%")
    text += f", {_days([tracing.window])} back, after {_days([tracing.delay.expectation()])}"
    if tracing.capacity is not None:
        daily = _levels([tracing.capacity])
        text += f"; {_span(daily) if daily else 'a changing number of'} interviews a day"
    return text


def _levels(profiles: Iterable[Profile]) -> set[float]:
    """Their values, or none if any varies in time."""
    distinct = set(profiles)
    are_constant = all(isinstance(each, Constant) for each in distinct)
    return {float(each(_ANY_DAY)[0]) for each in distinct} if are_constant else set()


def _span(values: Iterable[float], unit: str = "") -> str:
    ordered = sorted(values)
    ends = (f"{float(f'{value:.3g}'):,.12g}{unit}" for value in (ordered[0], ordered[-1]))
    return " to ".join(dict.fromkeys(ends))


def _percent(shares: Iterable[float]) -> str:
    return _span((100 * share for share in shares), "%")


def _days(values: Iterable[float]) -> str:
    return counted(1, "day") if (span := _span(values)) == "1" else f"{span} days"
