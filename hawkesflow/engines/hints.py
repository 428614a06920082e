"""Hints for models that are solved rightly, but cannot be what their users meant."""

import numpy as np

from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Constant
from hawkesflow.model.staged import Staged

_HUMANITY = 8.3e9

HUMANITY_HINT = (
    "more people are infected than live on Earth, since nobody becomes immune in a model without a "
    "population. Add one, such as `population: 60000000`"
)


def outnumbers_humanity(infected: Array) -> Array:
    """Whether each curve of expected infections, with days last, passes the world's population."""
    return np.asarray((infected > _HUMANITY).any(axis=-1))


def lost_first_cases(model: Model) -> tuple[str, ...]:
    """The warning, if one is due, that a group has no room for its share of the first cases."""
    if model.groups is None or not model.immigrants.count:
        return ()
    from hawkesflow.engines.numerics.group_tables import group_tables

    tables = group_tables(model)
    lost = model.immigrants.count * tables.people.share + tables.first_cases.own - tables.burst
    if lost.sum() <= 1e-6 * model.immigrants.count:
        return ()
    return (
        "some first cases never happen: they are shared out by size, and the group "
        f"{list(model.groups)[lost.argmax()]} has too few susceptible people for its share. Give "
        "them to the groups that they are meant for, as groups.NAME.immigrants.count",
    )


def idle_rules(model: Model) -> tuple[str, ...]:
    """Warnings for the rules that rest on testing, in a model that has none."""
    if model.rules is None or any(_is_tested(group.detection) for group in model.members()):
        return ()
    is_seen, found = detects_anybody(model), []
    for name, rule in model.rules.items():
        source = model.counts[rule.watch].of
        while source in (outcomes := model.outcomes or {}):
            source = outcomes[source].after
        if source != "infected" and not is_seen:
            found.append(
                f"the rule {name} is never called, since this model detects nobody. Let it watch "
                "`infected`, or an outcome such as reported cases"
            )
        if any(each.detection != 1 for each in (rule.scale, *rule.scale.groups.values())):
            found.append(f"the rule {name} scales `detection`, which is 0. Give the model one")
    return tuple(found)


def idle_tracing(model: Model) -> tuple[str, ...]:
    """The warning, if one is due, that tracing has no case to start from."""
    if model.tracing is None or detects_anybody(model):
        return ()
    # A sweep's scenario without tracing still needs the key, to have the same counts.
    if not any(map(_is_tested, (model.tracing.probability, model.tracing.backward))):
        return ()
    return (
        "tracing never begins, since this model detects nobody. Give it `detection`, a rate of "
        "testing, or a class of cases that is `detected_at_end`",
    )


def detects_anybody(model: Model) -> bool:
    """Whether tests or their symptoms find any cases."""
    kernels = (each.expand() for each in {group.kernel for group in model.members()})
    classes = (c for each in kernels if isinstance(each, Staged) for c in each.present().values())
    is_tested = any(_is_tested(group.detection) for group in model.members())
    return is_tested or any(each.detected_at_end for each in classes)


def _is_tested(detection: object) -> bool:
    return not isinstance(detection, Constant) or detection.scale * detection.value > 0
