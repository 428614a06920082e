"""Take one variable out of a store for a question, and warn where its points are unfinished."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hawkesflow.errors import HawkesflowWarning, InputError, warn_of
from hawkesflow.query.capacity import capacities_at
from hawkesflow.query.chunks import part_of
from hawkesflow.query.conditions import Where
from hawkesflow.query.measures import doubts_on, measured
from hawkesflow.query.new_counts import period_starts
from hawkesflow.query.populations import (
    as_rate,
    check_per,
    counts_people,
    has_groups,
    has_totals,
    levels_of,
)
from hawkesflow.query.selection import conditions_of, did_you_mean, positions, take
from hawkesflow.query.spans import SLACK, is_of_draws, span_note, start_of
from hawkesflow.query.wording import long_name
from hawkesflow.spec.measures import Measure, is_measure, parse_measure
from hawkesflow.store.attributes import json_attribute
from hawkesflow.store.axes import axes_of
from hawkesflow.store.variables.kinds import FORECAST, kind_of
from hawkesflow.store.variables.meaning import count_in, is_cumulative, meaning, meaning_if_any
from hawkesflow.store.variables.names import BY_GROUP, DAILY, OWN_ENDINGS, PERIODS, split_period
from hawkesflow.store.variables.registry import CUT, UNCHANGED
from hawkesflow.text import counted

_UNFINISHED = {
    "pending": "pending (run the spec again to finish them)",
    "capped": "capped (the epidemic passed the size limit, and is NaN from then on)",
    "failed": "failed (`hawkesflow status` says why)",
}


@dataclass(frozen=True)
class Selection:
    """Some scenarios and days of a dataset. It keeps the whole, which daily counts look back on.

    Once groups are chosen, a name means its variable by group. With `per`, counts are for so
    many people. `has_start` says that the user chose where the days begin.
    """

    dataset: xr.Dataset
    chosen: dict[str, np.ndarray]
    per: float | None = None
    has_start: bool = False

    @classmethod
    def of(cls, dataset: xr.Dataset, where: Where = None, day: Any = None) -> Selection:
        conditions = conditions_of(where, day)
        signs = {each.operator for each in conditions if each.name in ("day", "date")}
        return cls(dataset, positions(dataset, conditions), None, bool(signs & {"=", ">", ">="}))

    def at(self, /, **chosen: Any) -> Selection:
        """The same, but at other positions of the whole dataset along some dimensions."""
        moved = {name: np.atleast_1d(at) for name, at in chosen.items()}
        return replace(self, chosen=self.chosen | moved)

    def as_rates(self, per: float | None) -> Selection:
        if per is not None:
            check_per(self.dataset, per)
        return replace(self, per=per)

    @property
    def is_split(self) -> bool:
        """Whether the groups are told apart, as the values of an axis are."""
        dataset = self.dataset
        return has_groups(dataset) and ("group" in self.chosen or not has_totals(dataset))

    def split(self) -> Selection:
        """The same, group by group, if there are groups."""
        return self.at(group=self.along("group")) if has_groups(self.dataset) else self

    def whole(self) -> Selection:
        """The same for all groups together."""
        kept = {k: at for k, at in self.chosen.items() if k != "group" or not self.is_split}
        return replace(self, chosen=kept)

    def showing(self, name: str, *axes: str | None) -> Selection:
        """Split by group if the variable or one of the axes asks for that, and likewise by cut."""
        if kind_of(self.dataset) is FORECAST and "cut" not in self.chosen:
            has_cuts = self.offers(name) and "cut" in self.read(name).dims
            return self.at(cut=self.along("cut")).showing(name, *axes) if has_cuts else self
        return self.split() if "group" in axes or BY_GROUP in name else self

    def axes(self) -> list[str]:
        """The store's axes, `group` if the groups are told apart, and a forecast's chosen cuts."""
        has_cuts = "cut" in self.chosen and kind_of(self.dataset) is FORECAST
        return ["cut"] * has_cuts + axes_of(self.dataset) + ["group"] * self.is_split

    def along(self, dimension: str) -> np.ndarray:
        """The chosen positions along a dimension."""
        return self.chosen.get(dimension, np.arange(self.dataset[dimension].size))

    def thinned(self, dimension: str, most: int) -> Selection:
        """At most so many positions along a dimension, evenly spread, with both ends."""
        at = self.along(dimension)
        kept = np.unique(np.linspace(0, at.size - 1, min(most, at.size)).round().astype(int))
        return self.at(**{dimension: at[kept]})

    def on_headline_day(self) -> Selection:
        """The chosen day that is nearest to the spec's `time.headline`, or else the last."""
        wanted = self.dataset.attrs.get("headline_day")
        days = self.coordinate("day").values
        nearest = -1 if wanted is None else np.abs(days - wanted).argmin()
        return self.at(day=self.along("day")[nearest])

    def ahead(self, measure: Measure | None = None) -> Selection:
        """From the branch on, unless earlier days were asked for: no scenario changes those."""
        start = start_of(self.dataset, measure)
        if start is None or self.has_start or "day" not in self.dataset.dims:
            return self
        later = self.along("day")[self.coordinate("day").values >= start - SLACK]
        return self.at(day=later) if later.size else self

    def days_used(self, names: Iterable[str], others: Iterable[str] = ()) -> list[str]:
        """Where there is a past to leave out: which days these measures cover, and `others`."""
        found: dict[str, Measure | None] = dict.fromkeys(others)
        for name in names:
            if (measure := self.measure(self.resolve(name))) and measure.reduction != "last":
                found[name] = measure
        found = {name: m for name, m in found.items() if start_of(self.dataset, m) is not None}
        return [
            span_note(self.dataset, list(found), each, self.ahead(each).coordinate("day"))
            for each in list(found.values())[:1]
        ]

    def coordinate(self, name: str) -> xr.DataArray:
        return take(self.dataset[name], self.chosen)

    def everything(self) -> xr.Dataset:
        """Every stored variable, at the chosen positions. Chosen groups come without totals."""
        names = [str(name) for name in self.dataset.data_vars]
        totals = [name for name in names if self.is_split and name + BY_GROUP in names]
        parts = {name: self._stored(name).variable for name in names if name not in totals}
        return take(self.dataset.drop_vars(totals), self.chosen).assign(parts)

    def has(self, name: str) -> bool:
        return name in self.dataset.data_vars or is_cumulative(self.dataset, split_period(name)[1])

    def offers(self, name: str) -> bool:
        """Whether `resolve` finds a variable for this name."""
        measure = self.measure(name)
        return any(map(self.has, self._meanings(self._measured(measure) if measure else name)))

    def measure(self, name: str) -> Measure | None:
        """The measure that a name spells. One that an export stored is a plain variable."""
        is_computed = is_measure(name) and name not in self.dataset.data_vars
        return parse_measure(name) if is_computed else None

    def main_variable(self) -> str:
        """What to show when nothing is named."""
        main = kind_of(self.dataset).main
        curves = (str(name) for name, each in self.dataset.items() if "day" in each.dims)
        return next(filter(self.offers, (*main, *curves)), main[0])

    def resolve(self, name: str) -> str:
        """The variable that a name means: without runs, `infected` is a stored mean."""
        if measure := self.measure(name):
            if is_of_draws(self.dataset, measure) and not self.offers(name):
                kept = (n for n, each in self.dataset.items() if {"draw", "day"} <= {*each.dims})
                raise InputError(
                    f"{measure} needs draws of {measure.variable}, and this forecast has only "
                    f"these: {', '.join(map(str, kept)) or 'none'}. Ask a sweep `from` it, or name "
                    "a variable of quantiles, such as cases_band, for the day of each."
                )
            return str(replace(measure, variable=self.resolve(self._measured(measure))))
        if found := next(filter(self.has, self._meanings(name)), None):
            return found
        prefix, total = split_period(name)
        if prefix and self.offers(total):
            meaning(self.dataset, self.resolve(total))
            raise InputError(f"There is no {name}, since {total} is not cumulative. Use {total}.")
        names = variable_names(self.dataset)
        raise InputError(
            f"There is no variable {name!r}.{did_you_mean(name, names)} "
            f"This store has: {', '.join(names)}."
        )

    def read(self, name: str) -> xr.DataArray:
        """A stored variable, its `daily_` or `weekly_` counts, or a measure of one of these.

        A measure keeps its runs and draws, unless it is a quantile. Nothing large is loaded.
        """
        name = self.resolve(name)
        if measure := self.measure(name):
            found = meaning_if_any(self.dataset, measure.variable)
            return measured(
                measure,
                self.curves_of(measure),
                has_gaps=kind_of(self.dataset).is_estimate,
                is_total=bool(found and found.is_total),
                has_past=start_of(self.dataset, measure) is not None,
                capacity=self.capacity(measure.variable) if measure.reads_capacity else None,
            )
        if name not in self.dataset.data_vars:
            return self._new_counts(*split_period(name))
        return self._stored(name)

    def capacity(self, name: str) -> xr.DataArray | None:
        """What the model gives a level: by day, and by group and scenario where those differ."""
        return capacities_at(self.dataset, self.resolve(name), self.chosen, self.per)

    def _measured(self, measure: Measure) -> str:
        """A forecast's quantiles are no curves, so a measure takes its draws if it can."""
        name, stem = measure.variable, measure.variable.removesuffix(UNCHANGED).removesuffix(CUT)
        draws = f"{stem}_draws{name.removeprefix(stem)}"
        is_meant = kind_of(self.dataset) is FORECAST and (measure.is_day or not self.has(name))
        return draws if is_meant and self.has(draws) else name

    def _stored(self, name: str) -> xr.DataArray:
        part = part_of(self.dataset[name], self.chosen)
        return part if self.per is None else as_rate(part, self.dataset, self.chosen, self.per)

    def _meanings(self, name: str) -> list[str]:
        """The variables that a name may stand for, the likeliest first."""
        stem = name.removesuffix(BY_GROUP)
        endings = [BY_GROUP] if stem != name else [BY_GROUP] * self.is_split + [""]
        return [stem + source + ending for ending in endings for source in OWN_ENDINGS]

    def curves_of(self, measure: Measure) -> xr.DataArray:
        """A measure's variable, on the chosen days that count for it."""
        name = self.resolve(measure.variable)
        needs(self.read(name), "day", str(measure))
        at = self.ahead(measure).along("day")
        if name not in self.dataset.data_vars:
            at = at[period_starts(self.dataset["day"].values, split_period(name)[0])[at] >= 0]
        if not at.size:
            raise InputError(f"{name} has no value so near the start. Choose or record later days.")
        curves = self.at(day=at[-1] if measure.reduction == "last" else at).read(name)
        if is_of_draws(self.dataset, measure):
            if "last_day" in self.dataset.data_vars and not self.has_start:
                curves = curves.where(curves["day"] >= self.read("last_day"))
            if "draw" in curves.dims:
                curves = curves.assign_coords(draw=curves["draw"].assign_attrs(design="draws"))
        return curves

    def _new_counts(self, prefix: str, name: str) -> xr.DataArray:
        """The increase since an earlier output day, per day or week. The first days have none."""
        needs(self.dataset[name], "day", f"A {prefix[:-1]} count")
        at = self.along("day")
        days = self.dataset["day"].values
        starts = period_starts(days, prefix)[at]
        before = np.maximum(starts, 0)
        gaps = np.where(starts >= 0, days[at] - days[before], np.nan)
        # Reading both sets of days as one array reads each chunk once.
        both = np.union1d(at, before)
        totals = self.at(day=both).read(name)
        now = take(totals, {"day": np.searchsorted(both, at)})
        earlier = totals.variable.isel(day=np.searchsorted(both, before))
        counts = (now - earlier) / xr.Variable("day", gaps / PERIODS[prefix])
        counts = counts.rename(prefix + name)
        title = meaning(self.dataset, prefix + name).variable.long_name
        units = f"{totals.attrs.get('units', 'cases')} per {'day' if prefix == DAILY else 'week'}"
        counts.attrs = {"long_name": title, "units": units}
        return counts

    def unfinished(self) -> str | None:
        """A sentence on the chosen points that are pending, capped or failed, if there are any."""
        if "status" not in self.dataset:
            return None
        status = self.read("status")
        codes = status.values
        meanings = status.attrs.get("flag_meanings", "").split()
        flags = zip(status.attrs.get("flag_values", ()), meanings, strict=False)
        parts = [
            f"{count:,} {'is' if count == 1 else 'are'} {_UNFINISHED[meaning]}"
            for code, meaning in flags
            if meaning in _UNFINISHED and (count := np.count_nonzero(codes == code))
        ]
        points = counted(codes.size, "point")
        return f"Of {points}, {' and '.join(parts)}. What is missing is NaN." if parts else None

    def about(self, names: Iterable[str], also: Iterable[str] = ()) -> Selection:
        """Itself, after a warning of each choice along a dimension that these variables lack,
        and of each measure that the chosen days cannot show.

        The question heeds the dimensions in `also` whatever its variables.
        """
        names = [self.resolve(name) for name in names]
        heeded, has_counts = {*also}, False
        for name in names:
            measure = self.measure(name)
            variable = measure.variable if measure else name
            stored = variable if variable in self.dataset else split_period(variable)[1]
            heeded |= {*map(str, self.dataset[stored].dims)}
            has_counts |= counts_people(self.dataset, stored)
            if measure and "day" in heeded:
                days = self.ahead(measure).coordinate("day").values
                warn_of(doubts_on(measure, days, is_cumulative(self.dataset, variable)))
                what = f"{measure} is {'about ' * measure.is_day}the total of all {variable} so far"
                each_run = replace(measure, percentile=None)
                warn_of(
                    f"{what}. For those at one time, use {replace(each_run, variable=level)}."
                    for level in (
                        levels_of(self.dataset) if measure.reduction in ("max", "first") else ()
                    )
                    if count_in(self.dataset, level).of == variable
                )
        if names and self.per is not None and not has_counts:
            warn_of([f"--per (per in Python) is not used: {names[0]} is no count. Remove it."])
        return self.heeding(heeded, " or ".join(names)) if names else self

    def heeding(self, dimensions: Iterable[Any], what: str) -> Selection:
        """The same, for something that depends on these dimensions alone."""
        warn_of(
            f"the choice of {name} is not used: there is no {name} in {what}. Remove it."
            for name in sorted(self.chosen.keys() - {*dimensions})
        )
        return self

    def checked(self) -> Selection:
        """Itself, after a warning if any of its points is unfinished."""
        if message := self.unfinished():
            warnings.warn(message, HawkesflowWarning, stacklevel=4)
        return self


def spec_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The resolved spec, or nothing for a dataset that has none."""
    return json_attribute(dataset, "spec")


def replicates_of(dataset: xr.Dataset) -> int:
    """How many runs each point had, also in a store that keeps only their summaries."""
    if "replicate" in dataset.dims:
        return dataset.sizes["replicate"]
    return int(dataset.attrs.get("replicates", 0))


def variable_names(dataset: xr.Dataset) -> list[str]:
    """The variables that a question may name, the daily ones included."""
    stored = sorted(str(name) for name in dataset.data_vars)
    return stored + [DAILY + name for name in stored if is_cumulative(dataset, name)]


def needs(array: xr.DataArray, dimension: str, purpose: str) -> xr.DataArray:
    """The array, if it has a dimension that a purpose cannot do without."""
    if dimension in array.dims:
        return array
    remedy = {
        "replicate": "Name a simulated variable, from a spec with `simulate` that keeps its runs.",
        "day": "Name a variable that has a value on each day, in a dataset that keeps its days.",
    }[dimension]
    raise InputError(
        f"{purpose} needs a {dimension} dimension, which {array.name} "
        f"({long_name(array).lower()}) lacks. {remedy}"
    )
