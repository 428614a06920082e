"""A spec's `data` section."""

import datetime as dt
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr

from hawkesflow.model.counts import CASES, count_named, counts_of
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.files import CountOptions, FileOptions
from hawkesflow.spec.sections.values import Text, as_list
from hawkesflow.text import suggestion

_COUNTS = ("detected", "deaths", "infected")


def _bare_name_is_column(value: Any) -> Any:
    return {"column": value} if isinstance(value, str | list) else value


def _column_is_its_name(value: Any) -> Any:
    return value["column"] if isinstance(value, dict) and value.keys() == {"column"} else value


class SeriesOptions(CountOptions):
    """What a forecast may be told of its cases besides."""

    true_zeros: bool = Field(False, description="A 0 is never a day without a report.")
    imported: Annotated[Text | None, BeforeValidator(_column_is_its_name)] = Field(
        None, description="The column of cases that were infected elsewhere, or COLUMN=VALUE."
    )
    imported_apart: bool | None = Field(None, description="The counts leave the imported out.")


class CountColumn(SeriesOptions):
    """A column of counts."""

    column: Text | None = None


class Mobility(FileOptions):
    """A series to show beside μ: the mean of one column or several, from a file of its own."""

    column: Annotated[tuple[Text, ...], Field(min_length=1), BeforeValidator(as_list)]


_BARE = BeforeValidator(_bare_name_is_column)


class Data(SeriesOptions):
    """The observations. Any outcome of the model may be a key too, with its column."""

    credit: Text | None = Field(None, description="Who published the data, and under what licence.")
    by: Text | None = Field(None, description="A column whose every value is a group.")
    detected: Annotated[CountColumn | None, _BARE] = None
    deaths: Annotated[CountColumn | None, _BARE] = None
    infected: Annotated[CountColumn | None, _BARE] = Field(
        None, description="An estimate of all infections, which `invert` uses in place of deaths."
    )
    mobility: Annotated[Mobility | None, _BARE] = None
    _series: dict[str, CountColumn] = PrivateAttr(default_factory=dict)
    _levels: set[str] = PrivateAttr(default_factory=set)

    @classmethod
    def of(cls, document: Document, origin: dt.date | None) -> Self:
        """A spec's data. A key that is both an outcome and an option means the outcome."""
        given, outcomes = document.get(("data",)), document.get(("model", "outcomes"))
        if not isinstance(given, dict):
            given = document.validate(cls, ("data",), origin).model_dump(exclude_unset=True)
        counts = counts_of({"outcomes": outcomes})
        names = [*_COUNTS, *(name for name, count in counts.items() if count.part)]
        known = [*(each.alias or key for key, each in cls.model_fields.items()), *names]
        for key in (key for key in given if key not in known):
            if (level := count_named(str(key))).is_level and level.of in {*counts} - {*CASES}:
                raise document.error(
                    ("data", key),
                    f"is a level, such as beds in use, but `{level.of}` has no stay. Add "
                    f"model.outcomes.{level.of}.stay, such as {{type: gamma, mean: 10, sd: 8}}. "
                    f"If the column has new events, name it `{level.of}`.",
                )
            mend = suggestion(key, dict.fromkeys(known))
            if level.is_level and level.part == "outcomes" and not mend.startswith("Did"):
                problem = f"is a level of no outcome. Add model.outcomes.{level.of}, with a `stay`."
                raise document.error(("data", key), problem)
            if not mend.startswith("Did"):
                mend = f"If it names counts, add it to model.outcomes. {mend}"
            raise document.error(("data", key), f"is not a field of data. {mend}")
        options = {key: given[key] for key in given if key in _COUNTS or key not in names}
        data = document.checked(cls, options, ("data",), origin)
        data._levels = {name for name, count in counts.items() if count.is_level}
        for name in (key for key in given if key in names and given[key] is not None):
            column = _bare_name_is_column(given[name])
            data._series[name] = document.checked(CountColumn, column, ("data", name), origin)
            if data.is_level(name) and data._series[name].cumulative:
                raise document.error(
                    ("data", name, "cumulative"),
                    "is for running totals, and a level is how many are there on the day. Remove "
                    f"it or, for a total of all who came, name the column `{counts[name].of}`.",
                )
        if not data._series:
            raise document.error(
                ("data", "detected"),
                "is missing. Name the column of detected cases, or of an outcome of the model.",
            )
        return data

    @property
    def series(self) -> dict[str, CountColumn]:
        """The columns of counts, in the spec's order."""
        return self._series

    def is_level(self, name: str) -> bool:
        return name in self._levels

    def resolved(self) -> dict[str, Any]:
        """The keys that were given, as plain values."""
        how: dict[str, Any] = {"mode": "json", "by_alias": True, "exclude_unset": True}
        columns = {name: each.model_dump(**how) for name, each in self.series.items()}
        return self.model_dump(exclude=set(_COUNTS), **how) | columns
