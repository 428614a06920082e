"""A spec's `forecast` section."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hawkesflow.model.counts import counts_of
from hawkesflow.model.fields import NonNegative, Part, Positive, unless_given
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.cuts import Chance, Cuts
from hawkesflow.spec.sections.values import LIST, NearDay, Seed, Text, Whole
from hawkesflow.spec.sections.with_data import unused_with_data
from hawkesflow.spec.unused_keys import SpecSection, Unused, value_at

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DRAWS = 1000
_MOST_DATES = 5000


def _whole_day(day: float) -> float:
    if day % 1:
        raise ValueError(f"must be a date or a whole day, not {day:g}")
    return day


def _weekday(name: Any) -> Any:
    is_short = isinstance(name, str) and len(name) >= 3
    return next((day for day in WEEKDAYS if is_short and day.startswith(name.lower())), name)


_Day = Annotated[NearDay, AfterValidator(_whole_day)]


class Dates(Part):
    """Every `step` days from `start` up to `stop`."""

    start: _Day
    stop: _Day
    step: Annotated[Whole, Field(ge=1)] = 7

    @model_validator(mode="after")
    def _goes_forward(self) -> Self:
        if not 0 <= (self.stop - self.start) / self.step < _MOST_DATES:
            raise ValueError(f"stop must not come before start, nor {_MOST_DATES:,} steps after it")
        return self


def _as_ranges(value: Any) -> Any:
    """A date is a range of one, and `START:STOP:STEP` is how an option writes a range."""
    if isinstance(value, dict):
        return value["range"] if value.keys() == {"range"} else value
    parts = re.split(r":|\.\.", value) if isinstance(value, str) and "T" not in value else [value]
    parts = [int(p) if isinstance(p, str) and re.fullmatch(r"-?\d+", p) else p for p in parts]
    if len(parts) > 3 or any(isinstance(p, str) and not re.match(r"\d{4}-", p) for p in parts):
        raise ValueError(f"write a date as 2020-10-25 and a range as START:STOP, not {value!r}")
    return dict(zip(Dates.model_fields, parts * 2 if len(parts) == 1 else parts, strict=False))


_RANGE = BeforeValidator(
    _as_ranges, json_schema_input_type=Dates | dict[Literal["range"], Dates] | str | int
)


class Forecast(SpecSection):
    """How far to look ahead, and from which days."""

    weeks: Annotated[Whole, Field(ge=1, le=52)] = 4
    week_ends: Annotated[Literal[WEEKDAYS] | None, BeforeValidator(_weekday)] = Field(  # type: ignore[valid-type]
        None, description="The weekday that ends a week. By default, that of the data's last day."
    )
    as_of: Annotated[tuple[Annotated[Dates, _RANGE], ...], Field(min_length=1), LIST[1]] | None = (
        Field(None, description="Dates or a range. Each forecast sees only what was known then.")
    )
    rounds: Text | None = Field(
        None, description="A hub's folder. Forecast its rounds, as known at their deadlines."
    )
    total: bool = Field(False, description="With data.by, add the group `total`: their sum.")
    season: bool = Field(True, description="Lean on what the same weeks did in past years.")
    whole: Positive | None = Field(
        None, description="For a share, the most that it can be, such as 1 or 100."
    )
    mean_error: NonNegative = Field(
        0.0, description="Standard error of the generation time's mean."
    )
    sd_error: NonNegative = Field(0.0, description="Standard error of the generation time's sd.")
    draws: Annotated[Whole, Field(ge=0, le=DRAWS)] | None = Field(
        None, description="The draws to keep for sweeps. By default 100, or 10 in a backtest."
    )
    cuts: Cuts | None = unless_given("Shares by which transmission falls, as 0.2 or as 20%.")
    cut_from: _Day | None = unless_given(
        "Cuts begin as this day ends. By default, the data's last."
    )
    cut_chance: Chance | None = unless_given(
        "With which the smallest cut keeps under capacity. By default 0.9."
    )
    seed: Seed = 0

    def days(self) -> list[int]:
        """The days of `as_of`, in order."""
        ranges = (range(int(r.start), int(r.stop) + 1, r.step) for r in self.as_of or ())
        return sorted({day for each in ranges for day in each})

    @property
    def has_cuts(self) -> bool:
        return any(each is not None for each in (self.cuts, self.cut_from, self.cut_chance))

    @property
    def draws_kept(self) -> int:
        """A hundred for every date would be most of a backtest's size."""
        return self.draws if self.draws is not None else 10 if len(self.days()) > 1 else 100

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        names = (*counts_of({"outcomes": value_at(tree, ("model", "outcomes"))}), "deaths")
        yield from unused_with_data(tree, "forecast", tuple(n for n in tree["data"] if n in names))
        for part in ("immigrants", "modulation", "rules"):
            advice = "a forecast finds the course of the epidemic from the data. Remove it."
            yield Unused(("model", part), advice, at)
        advice = "a forecast treats each group by itself. To join groups, use `hawkesflow fit`."
        yield Unused(("model", "contacts"), advice, at)
        for key in ("start", "end", "days"):
            advice = "a forecast's days are set by data.from, data.to and forecast.weeks."
            yield Unused(("time", key), advice, at)
        for keys in (("tolerance",), ("data", "mobility")):
            yield Unused(keys, "a forecast has no use for it. Remove it.", at)
