"""What a model takes as given, in plain words."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.profiles import Constant
from hawkesflow.text import capital
from hawkesflow.views.phrases import listed, rough, spoken

_MOST_OUTCOMES = 3
NOT_COVERED = (
    "The ranges cover chance and the doubt in the data. They do not cover a wrong assumption, a "
    "new variant or a change in testing."
)


def of_model(model: Mapping[str, Any], is_of_group: bool = False) -> Iterator[str]:
    """`model` is a dump."""
    outcomes = _outcomes(model)
    mean = (model.get("kernel") or {}).get("mean")
    times = (
        [f"people infect others {rough(mean, 2)} days after their own infection"] if mean else []
    )
    for name, each in outcomes.items():
        if delay := each.delay.expectation():
            after = {"infected": "infection", "detected": "detection"}.get(each.after, each.after)
            verb = "are needed" if name.endswith("beds") else "are counted"
            stay = f", for {rough(each.stay.expectation(), 2)} days" if each.stay else ""
            times.append(
                f"{spoken(name)} {verb} {rough(delay, 2)} days after {spoken(after)}{stay}"
            )
    if times:
        yield f"On average, {'; '.join(times)}."
    if size := (model.get("population") or {}).get("size"):
        people = "each region's people" if is_of_group else f"{rough(size)} people"
        yield capital(
            f"immunity slows the epidemic as it spreads among {people}{_share(outcomes)}."
        )
    elif not model.get("groups"):
        yield "No population was given, so immunity does not slow the epidemic."


def _outcomes(model: Mapping[str, Any]) -> dict[str, Outcome]:
    # A store of a later release may hold a model that this one cannot read.
    with suppress(ValueError):
        some = list((model.get("outcomes") or {}).items())[:_MOST_OUTCOMES]
        return {name: Outcome.model_validate(each) for name, each in some}
    return {}


def _share(outcomes: Mapping[str, Outcome]) -> str:
    """How many infections the first outcome stands for decides how fast immunity grows."""
    shares = [
        f"{100 * each.probability.value:.3g}% of infections are counted as {spoken(name)}"
        for name, each in list(outcomes.items())[:1]
        if each.after == "infected" and isinstance(each.probability, Constant)
    ]
    return f"; {listed(shares)}" * bool(shares)
