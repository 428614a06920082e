"""Read a spec's `branch`, refuse what would change the past, and hint at it where it is missing."""

from collections.abc import Iterator
from typing import Any

from hawkesflow.errors import InputError
from hawkesflow.model.fields import Part
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Constant, ExponentialProfile, Linear, Piecewise, Ramp
from hawkesflow.spec.document import Document
from hawkesflow.spec.grid import Axis, Grid
from hawkesflow.spec.messages import Keys, dotted
from hawkesflow.spec.paths import split
from hawkesflow.spec.sections.time import Time
from hawkesflow.spec.sections.values import NearDay
from hawkesflow.spec.sources.branch import Branch
from hawkesflow.spec.sources.futures import OUTGROWN, outgrows
from hawkesflow.spec.sources.splicing import change_of_the_past, with_additions

_KEYS = ("branch",)


class _BranchDay(Part):
    branch: NearDay | None = None


def branch_of(document: Document, time: Time, model: dict[str, Any]) -> Branch | None:
    """The branch of a sweep whose model has this dump, if it has one."""
    source, written = document.source, {"branch": document.get(_KEYS)}
    if not document.is_branched:
        return None
    if source is None:
        mend = "Add `from: results/NAME.zarr`, the store of a forecast, a fit or an inversion."
        raise document.error(_KEYS, f"needs a past to go on from. {mend}")
    day = document.checked(_BranchDay, written, (), time.origin).branch
    day = source.last_day if day is None else day
    if time.start != source.time["start"]:
        raise document.error(
            ("time", "start"),
            f"cannot change at a branch: the past begins on day {source.time['start']:g}. To "
            "record later days only, give time.days.",
        )
    if source.is_outbreak and day != source.last_day:
        raise document.error(
            _KEYS,
            f"is {time.shown(day)}, but an outbreak goes on from its list's end, "
            f"{time.shown(source.last_day)}. For an earlier day, make the store with that --end. "
            "For a later one, give the measure a profile.",
        )
    if day <= source.first_day or (source.is_forecast and day > source.time["end"]):
        last = f", and by {time.shown(source.time['end'])}" * source.is_forecast
        raise document.error(
            _KEYS,
            f"is {time.shown(day)}, of which the source knows nothing. Choose a day after "
            f"{time.shown(source.first_day)}{last}.",
        )
    if day >= (last_recorded := time.recorded()[-1]):
        raise document.error(
            _KEYS,
            f"is {time.shown(day)}, so nothing could change by the last day, "
            f"{time.shown(last_recorded)}. Branch earlier, or give a later time.end.",
        )
    dump = Model.model_validate(source.model).model_dump(mode="json")
    return Branch(
        day,
        time.start,
        source.last_day,
        dump,
        model,
        source.estimate,
        source.levels,
        source.is_unchanged,
    )


def check_branch(document: Document, grid: Grid, solve: tuple[str, ...]) -> None:
    """Raise if the spec, or a value of any axis, would change the past."""
    if grid.branch is None:
        return
    for item in {"variance", "distribution"} & {*solve}:
        mend = "Use `simulate`, whose runs give the spread and the quantiles."
        raise document.error(("solve",), f": {item} is not solved from a branch. {mend}")
    base = Model.model_validate(grid.base)
    past = with_additions(Model.model_validate(grid.branch.source), base)
    if change := change_of_the_past(past, base):
        raise document.error(("model", *change[0]), f"cannot change at a branch: {change[1]}.")
    for number, axis in enumerate(grid.axes):
        for position in axis.ends():
            point = tuple(position * (n == number) for n in range(len(grid.axes)))
            if change := change_of_the_past(past, grid.scenario(point)):
                problem = f"changes {dotted(change[0])}, which cannot change at a branch"
                blamed = _axis_of(grid, change[0]) or axis
                raise document.error(("sweep", blamed.name), f"{problem}: {change[1]}.")
    try:
        grid.branch.past()
    except InputError as error:
        raise document.error(_KEYS, f": {error}") from None


def _axis_of(grid: Grid, keys: Keys) -> Axis | None:
    def sets_it(axis: Axis) -> bool:
        return any(all(map(str.__eq__, split(path), map(str, keys))) for path in axis.paths)

    return next(filter(sets_it, grid.axes), None)


def hints(document: Document, grid: Grid, time: Time) -> Iterator[str]:
    """Where a sweep from a store does not ask what its author probably means."""
    if (source := document.source) is None:
        return
    if source.is_outbreak and not any(axis.draws for axis in grid.axes):
        yield (
            "every run has the outbreak's median R and k, so the runs vary too little. To allow "
            "for the doubt in them, add the axis `draw: {draws: 100}` to `sweep`."
        )
    if source.is_forecast and not Model.model_validate(grid.base).has_people:
        held = source.last_seen if source.is_unchanged else source.time["end"]
        if outgrows(source.dataset, held, time.recorded()[-1]):
            yield f"{OUTGROWN}. Give the population, as in `model: {{population: 11500000}}`."
    fitted = Model.model_validate(source.model).modulation
    if not (shifts := {each - fitted.shift for each in _shifts(grid, fitted.type)} - {0}):
        return
    mend = "To move only what came from some day on, add `branch:` with that day"
    has_one_change = isinstance(fitted, Constant | Ramp | Linear | ExponentialProfile) or (
        isinstance(fitted, Piecewise) and len(fitted.points) < 3
    )
    if grid.branch is None:
        if not has_one_change:
            yield (
                "modulation.shift moves the whole fitted curve, every earlier rise and fall too, "
                f"so that earlier measures may even give more cases. {mend}."
            )
    elif document.get(_KEYS) is None:
        yield (
            f"modulation.shift acts only after the data's last day, {time.shown(source.last_day)}, "
            f"and so moves no measure that the data have seen. {mend}."
        )
    elif min(shifts) < 0 and (wanted := grid.branch.day - min(shifts)) >= source.last_seen:
        yield (
            f"a modulation.shift of {min(shifts):g} brings forward the μ of {time.shown(wanted)} "
            f"and later, but the data show infections only up to {time.shown(source.last_seen)}. "
            "What it moves is a projection. Use later data, or set modulation.scale instead."
        )
    elif source.is_forecast and min(shifts) < 0:
        # A sweep that ends within the data looks like hindsight, and so hides its projection.
        known = source.last_seen + min(shifts)
        if known < time.recorded()[-1] <= source.last_day:
            yield (
                f"with a modulation.shift of {min(shifts):g}, infections after {time.shown(known)} "
                f"rest on a projection, since the data show them only up to "
                f"{time.shown(source.last_seen)}. For a surer answer, use later data or an "
                "earlier time.end."
            )


def _shifts(grid: Grid, kind: str) -> set[float]:
    """The shifts that the spec and its axes give to a μ of this type, or their extremes."""
    own = grid.base["modulation"]
    if own["type"] != kind:
        return set()
    points = (axis.settings(at) for axis in grid.axes for at in axis.ends())
    found = (each.get("modulation.shift") for each in points)
    return {own["shift"], *(each for each in found if isinstance(each, int | float))}
