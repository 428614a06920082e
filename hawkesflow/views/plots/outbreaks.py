"""An outbreak case by case: its curve, its tree, its offspring and the chance that it is over."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from hawkesflow.query.outbreaks import LEVELS, has_flag, over_day
from hawkesflow.views.plots import landmarks, marks
from hawkesflow.views.plots.charts import Chart, Frame, chart
from hawkesflow.views.plots.forecasts import Picture

_MOST_DRAWN = 1000
_DRAWS = 200


def outbreak_pictures(data: xr.Dataset, x: xr.DataArray) -> dict[str, Picture]:
    end = landmarks.day_line(x, data.attrs["last_day"], "List ends")
    change = landmarks.day_line(x, data.attrs.get("change_day"), "Change")
    change = [marks.moment(each.x, each.label, marks.VERMILION, "dotted") for each in change]
    return {
        "onsets": _curve(data, x, end + change),
        "tree": _tree(data, x, change),
        "over": _over(data, x, end),
    }


def _curve(data: xr.Dataset, x: xr.DataArray, lines: list[marks.Mark]) -> Picture:
    known, more = data["onsets"].values, data["estimated_onsets"].values
    half = np.timedelta64(12, "h") if x.dtype.kind == "M" else 0.5
    edges = np.c_[x.values - half, x.values + half].ravel()
    drawn = marks.band(edges, 0 * known.repeat(2), known.repeat(2), marks.BLUE, "Onset known")
    drawn.append(marks.line(edges, known.repeat(2), marks.BLUE, "Onset known"))
    if np.nansum(more):
        tops = (known + more).repeat(2)
        drawn[:0] = marks.band(edges, known.repeat(2), tops, marks.VERMILION, "Onset estimated")
    return drawn + lines, Frame("Epidemic curve", "", "Cases, by day of onset")


def _tree(data: xr.Dataset, x: xr.DataArray, lines: list[marks.Mark]) -> Picture:
    days = data["onset_day"].values
    (inside,) = np.nonzero((days >= x["day"].values[0]) & (days <= x["day"].values[-1]))
    shown = inside[np.argsort(days[inside], kind="stable")[:_MOST_DRAWN]]
    ids = data["case"].values[shown]
    place_of = {name: place for place, name in enumerate(ids)}
    infector = np.array([place_of.get(name, -1) for name in data["infector"].values[shown]], int)
    across = x.values[np.searchsorted(x["day"].values, days[shown]).clip(max=x.size - 1)]
    height, is_guess, drawn = _heights(infector), has_flag(data, "unknown_infector")[shown], []
    for which, colour, label, dash in (
        (is_guess, marks.ORANGE, "Likeliest link", "dotted"),
        (~is_guess, marks.BLUE, "Known link", "solid"),
    ):
        (case,) = np.nonzero(which & (infector >= 0))
        ends = np.c_[infector[case], case, case].ravel()
        broken = height[ends] + np.tile([0, 0, np.nan], len(case))
        line = marks.Mark("line", across[ends], broken, colour=colour, label=label, dash=dash)
        drawn += [line] * bool(len(case))
    is_undated = has_flag(data, "no_onset")[shown]
    for which, colour, label in (
        (~is_undated, marks.INK, "Case"),
        (is_undated, marks.VERMILION, "Onset estimated"),
    ):
        dots = marks.dots(across[which], height[which], colour, label, 5, ids[which].tolist())
        drawn += [dots] * bool(which.any())
    note = "A likeliest link may still be unlikely: the table of cases has its chance."
    note = note * bool((is_guess & (infector >= 0)).any())
    note += f" Shown: the first {len(shown):,} of {len(inside):,} cases." * (
        len(shown) < len(inside)
    )
    frame = Frame("Who infected whom", "", "Chains, side by side", note.strip(), size=(860, 640))
    return drawn + lines, frame


def _heights(infector: np.ndarray) -> np.ndarray:
    """A row for each case, in the middle of those that it led to."""
    offspring: list[list[int]] = [[] for _ in range(len(infector) + 1)]
    for case, each in enumerate(infector):
        offspring[each].append(case)
    heights, is_met, row = np.zeros(len(infector)), np.zeros(len(infector), bool), 0
    # Each link is the likeliest by itself, so together they may close a circle, which has no root.
    waiting = [(case, False) for case in [*offspring[-1], *range(len(infector))][::-1]]
    while waiting:
        case, is_due = waiting.pop()
        if is_due:
            heights[case] = row = row + 1
        elif not is_met[case]:
            is_met[case], own = True, [(each, False) for each in offspring[case]]
            waiting += [*own[1::2], (case, True), *own[::2][::-1]]
    return heights


def _over(data: xr.Dataset, x: xr.DataArray, end: list[marks.Mark]) -> Picture:
    chance, last = 100 * data["over_probability"].values, data.attrs["last_day"]
    days = data["day"].values
    drawn = [
        marks.line(x, np.where(days <= last, chance, np.nan), marks.BLUE, "Given the cases so far"),
        marks.line(
            x, np.where(days >= last, chance, np.nan), marks.BLUE, "If no case comes", "dashed"
        ),
        *end,
    ]
    for level, colour in zip(LEVELS, (marks.GREEN, marks.PURPLE), strict=True):
        day = over_day(data, level)
        for line in landmarks.day_line(x, day if day != days[0] else None, f"{level:.0%}"):
            drawn.append(marks.moment(line.x, line.label, colour, "dotted"))
    note = "No listed case infects again. Cases that were missed, and new imports, are not in it."
    return drawn, Frame("Chance that it is over", "", "Chance (%)", note, limits=(0, 103))


def offspring_chart(data: xr.Dataset) -> Chart:
    """The cases with at least so many offspring, and what the fit expects by the list's end."""
    from scipy import stats

    from hawkesflow.engines.outbreaks.ending import marks_of, values_of

    some = data.isel(draw=slice(_DRAWS))
    infectors, size = some["infector_draws"].transpose("draw", "case").values, data.sizes["case"]
    own = np.array([np.bincount(row + 1, minlength=size + 1)[1:] for row in infectors])
    steps = np.unique(np.geomspace(1, 2 * own.max() + 4, 24).round()).astype(int)
    seen = np.array([(own >= step).sum(axis=1) for step in steps])
    days, counts = np.unique(data["onset_day"].values, return_counts=True)
    values = values_of(
        some["parameter"].values, some["draws"].values.T, json.loads(data.attrs["model"])["kernel"]
    )
    rates = marks_of(values, days, data.attrs["last_day"], data.attrs.get("change_day"))[0]
    k = values[:, [1]]
    chances = np.array([stats.nbinom.sf(step - 1, k, k / rates) for step in steps])
    expected = np.quantile(chances @ counts, [0.05, 0.5, 0.95], axis=1)
    drawn = marks.band(steps, expected[0], expected[2], marks.BLUE, "Fit")
    drawn.append(marks.line(steps, expected[1], marks.BLUE, "Fit"))
    if has_flag(data, "unknown_infector").sum() > 1:
        drawn.append(marks.dots(steps, seen.mean(axis=1), marks.ORANGE, "With estimated links", 8))
    known = (data["known_offspring"].values >= steps[:, None]).sum(axis=1)
    drawn += [marks.dots(steps, known, marks.INK, "Known links", 6)] * bool(known.any())
    note = "The fit allows for cases that have not finished infecting. Band: 90% of the draws."
    x, y = "Offspring, at least", "Cases"
    title = "Offspring against the fit"
    return chart(drawn, Frame(title, x, y, note, log=True, log_x=True, limits=(0.1, size * 1.2)))
