"""The keys that no spec with data has a use for."""

from collections.abc import Iterator, Mapping
from typing import Any

from hawkesflow.spec.unused_keys import Unused, value_at

_NOUNS = {
    "fit": "a fit",
    "invert": "an inversion",
    "forecast": "a forecast",
    "outbreak": "an outbreak",
}


def unused_with_data(
    tree: Mapping[str, Any], command: str, columns: tuple[str, ...]
) -> Iterator[Unused]:
    """For a `command` such as fit, which reads these `columns` of `data`."""
    noun, cause = _NOUNS[command], (command,)
    later = "Move it to a spec that starts `from:` this one's store, for `hawkesflow run`."
    for key in ("sweep", "simulate", "solve", "quantiles", "branch"):
        yield Unused((key,), f"{noun} is no sweep. {later}", cause)
    for other in sorted({*_NOUNS, "optimize"} - {command}):
        advice = f"it is for `hawkesflow {other}`. Move it to a spec of its own."
        yield Unused((other,), advice, cause)
    # Without `end`, the last of `days` stands for it.
    days = value_at(tree, ("time", "days"))
    is_end = value_at(tree, ("time", "end")) is None and not (isinstance(days, list) and days[1:])
    for key in ("every", "headline", *["days"] * (not is_end)):
        advice = f"{noun} records every day up to time.end, and has no headline day. {later}"
        yield Unused(("time", key), advice, cause, stock=True)
    advice = "only a forecast's first series is read with imported cases. Remove it."
    places = [("data",), *(("data", name) for name in columns)]
    for place in places[2 * (command == "forecast") :]:
        for key in sorted({"imported", "imported_apart"} - {*columns}):
            yield Unused((*place, key), advice, cause)
    if all(value_at(tree, ("data", name, "path")) for name in columns):
        advice = "every column that is read has a path of its own. Remove it."
        yield Unused(("data", "path"), advice, ("data", columns[0], "path"))
