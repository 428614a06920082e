"""Join a past and a scenario into one model, or say why the scenario would change the past.

The past's infections become imports, and μ is 0 until the branch. Whatever acts only on who
infects whom, such as μ, a kernel's rates or the contacts, then has no say in the past.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from hawkesflow.model.population import Population
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import BaseProfile, Constant
from hawkesflow.model.shapes import Shape
from hawkesflow.spec.messages import Keys

Dump = dict[str, Any]

_NEVER, _ALWAYS = (Constant(value=value).model_dump(mode="json") for value in (0, 1))
_NO_DOSES = {"doses": _NEVER}
_USUAL_PEOPLE = Population().model_dump(mode="json")


def with_additions(source: Model, spec: Model) -> Model:
    """The source's model with the outcomes, stays and population that the spec adds.

    They describe what the source left unsaid, so they hold for the past too. Doses and
    susceptibility are measures, and do not.
    """
    if _group_names(source) != _group_names(spec):
        return source
    parts = _parts(source)
    for part, asked in zip(parts, _parts(spec), strict=True):
        outcomes = _outcomes(asked) | _outcomes(part)
        for name, outcome in _outcomes(asked).items():
            if outcome["stay"] is not None and outcomes[name]["stay"] is None:
                outcomes[name]["stay"] = outcome["stay"]
        part["outcomes"] = outcomes or None
        if not source.has_people and asked.get("population"):
            part["population"] = asked["population"] | {
                "susceptibility": _ALWAYS,
                "vaccination": None,
            }
    return _assembled(source, parts)


def spliced(
    past: Model, scenario: Model, day: float, imports: Sequence[BaseProfile], factor: Any = None
) -> Model:
    """The model that has the past's `imports`, by group, and is the scenario from `day` on.

    A `factor` is a profile that multiplies the scenario's μ.
    """

    def switch(before: Any, after: Any) -> Any:
        is_same = before == after
        return (
            after if is_same else {"type": "switch", "day": day, "before": before, "after": after}
        )

    parts = _parts(scenario)
    rates = [_NEVER, *imports] if scenario.groups else imports
    for part, old, rate in zip(parts, _parts(past), rates, strict=True):
        if factor is not None:
            part["modulation"] = {"type": "product", "profiles": [part["modulation"], factor]}
        part["modulation"] = switch(_NEVER, part["modulation"])
        part["detection"] = switch(old["detection"], part["detection"])
        part["immigrants"]["rate"] = switch(rate, part["immigrants"]["rate"])
        for name, outcome in _outcomes(part).items():
            before = old["outcomes"][name]["probability"]
            outcome["probability"] = switch(before, outcome["probability"])
        if people := part.get("population"):
            earlier = (old.get("population") or {}).get("vaccination")
            if vaccine := people["vaccination"] or (earlier and earlier | _NO_DOSES):
                doses = switch((earlier or _NO_DOSES)["doses"], vaccine["doses"])
                people["vaccination"] = vaccine | {"doses": doses}
        for name, rule in (part.get("rules") or {}).items():
            if name not in (old.get("rules") or {}):
                rule["start"] = day if rule.get("start") is None else max(rule["start"], day)
    return _assembled(scenario, parts)


def change_of_the_past(past: Model, scenario: Model) -> tuple[Keys, str] | None:
    """The first thing that the scenario changes and that has no day, and why it cannot."""
    if _group_names(past) != _group_names(scenario):
        return ("groups",), (
            "the source does not say how its infections fall among these groups. Fit the model "
            "with them"
        )
    if past.has_people != scenario.has_people:
        return ("population",), "the past has the same people in every scenario. " + (
            "Keep the source's" if past.has_people else "Add them in `model`, not on an axis"
        )
    places: list[Keys] = [(), *(("groups", name) for name in _group_names(past))]
    members: list[Any] = [(past, scenario), *zip(past.members(), scenario.members(), strict=True)]
    for place, old, new, (was, now) in zip(
        places, _parts(past), _parts(scenario), members, strict=False
    ):
        if _course(was.kernel) != _course(now.kernel):
            return (*place, "kernel"), (
                "it would change how long the past's cases were active, or when they were "
                "detected. Change only how much cases infect, as with r0, a stage's rate or "
                "modulation.scale"
            )
        for keys, reason in _changes(old, new):
            return (*place, *keys), reason
    return None


def _changes(old: Dump, new: Dump) -> Iterator[tuple[Keys, str]]:
    for key in ("count", "poisson"):
        if old["immigrants"][key] != new["immigrants"][key]:
            reason = "the first cases came before it. For later imports, set immigrants.rate"
            yield ("immigrants", key), reason
    was, now = (each.get("population") or _USUAL_PEOPLE for each in (old, new))
    for key in ("size", "immune", "waning", "depletion"):
        if was.get(key) != now.get(key):
            reason = (
                "it would change who was susceptible in the past. To protect people from then on, "
                "use population.vaccination or population.susceptibility"
            )
            yield ("population", key), reason
    had_doses = bool(was.get("vaccination"))
    for key in ("coverage", "efficacy", "priority") if had_doses and now.get("vaccination") else ():
        if was["vaccination"].get(key) != now["vaccination"].get(key):
            reason = "it would change what the past's doses did. Change the doses instead"
            yield ("population", "vaccination", key), reason
    for name, outcome in _outcomes(new).items():
        if name not in _outcomes(old):
            yield ("outcomes", name), "its past is not known. Add it in `model`, not on an axis"
            continue
        if had_doses and outcome.get("protection") != old["outcomes"][name].get("protection"):
            reason = "it would change what the past's doses did. Add another outcome beside it"
            yield ("outcomes", name, "protection"), reason
        for key in ("after", "delay", "stay"):
            if outcome[key] not in (None, old["outcomes"][name][key]):
                reason = (
                    f"it would change the past's {name}. Change its probability, or add another "
                    "outcome beside it"
                )
                yield ("outcomes", name, key), reason
    for name, rule in (old.get("rules") or {}).items():
        if (new.get("rules") or {}).get(name) != rule:
            yield ("rules", name), "the past followed this rule. Add one of another name"


def _course(kernel: Any) -> Any:
    """What a kernel says of when cases end, and how."""
    expanded = kernel.expand()
    if isinstance(expanded, Shape):
        return expanded.generation_time().support()[1]
    return [
        (each.probability, each.detected_at_end, [stage.duration for stage in each.stages])
        for each in expanded.present().values()
    ]


def _outcomes(part: Dump) -> Dump:
    return part.get("outcomes") or {}


def _group_names(model: Model) -> list[str]:
    return list(model.groups or ())


def _parts(model: Model) -> list[Dump]:
    """The dump of the whole, and then that of each group with all that it inherits."""
    members = model.members() if model.groups else ()
    whole = model.model_dump(mode="json", exclude={"groups"})
    return [whole, *(group.model_dump(mode="json") for group in members)]


def _assembled(model: Model, parts: list[Dump]) -> Model:
    whole, *groups = ({key: each[key] for key in each if each[key] is not None} for each in parts)
    for name in (name for name, each in _outcomes(whole).items() if "protection" in each):
        # A group that has none would inherit the model's again.
        for group in groups:
            group["outcomes"][name].setdefault("protection", None)
    named = {"groups": dict(zip(model.groups, groups, strict=True))} if model.groups else {}
    return Model.model_validate(whole | named)
