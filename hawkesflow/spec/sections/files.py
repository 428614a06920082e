"""The keys that say how to read a file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hawkesflow.model.fields import Part
from hawkesflow.spec.sections.values import NearDay, Text

_ANY_CASE = BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)


class FileOptions(Part):
    """How to read a file."""

    path: str | None = Field(None, description="A table's file, or its URL.")
    date: Text | None = Field(None, description="The column of dates or day numbers.")
    where: dict[str, Text | bool | list[Text] | None] = Field(
        default_factory=dict, description="Keep the rows with these values."
    )
    sum: bool = Field(False, description="Add up the rows that share a date.")
    absent_zero: bool = Field(False, description="The file leaves out rows whose count is 0.")
    dayfirst: bool | None = Field(None, description="Whether 01/02/2020 is in February.")
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None
    encoding: Text | None = Field(None, description="That of a text file, such as cp1251.")
    count_rows: bool = Field(False, description="Each row is one case: count them by date.")
    week_system: Annotated[Literal["iso", "mmwr", "cdc"] | None, _ANY_CASE] = Field(
        None, description="Numbered weeks are ISO's, from Monday, or the CDC's, from Sunday."
    )

    def reading(self) -> dict[str, Any]:
        """The arguments of the reader's `Source`, but for the path and the column."""
        return {key: getattr(self, key) for key in FileOptions.model_fields if key != "path"}


def _a_period(value: Any) -> Any:
    from hawkesflow.data.tables.options import as_period

    if value is not None:
        as_period(value, "is")
    return value


class CountOptions(FileOptions):
    """What a file's counts mean. Under `data` these hold for every column; one may give its own."""

    cumulative: bool = Field(False, description="The column is a running total.")
    from_: NearDay | None = Field(None, alias="from", description="The first day to use.")
    to: NearDay | None = Field(None, description="The last day to use.")
    spread_back: bool = Field(False, description="Move backlogs and negative counts earlier.")
    week_start: bool | None = Field(None, description="A date names the first day of its period.")
    period: Annotated[int | str | None, BeforeValidator(_a_period)] = Field(
        None, description="What a count covers: day, week, month, since-last, or a number of days."
    )
    reported: Text | None = Field(None, description="The column of dates when rows became known.")
    revised: bool | None = Field(None, description="A later report replaces the earlier one.")


class TableFile(CountOptions):
    """The keys that a `table` may have in place of `points`."""

    column: Text | None = None
    by: Text | None = Field(None, description="The column that names each row's group.")
    per_day: bool | None = Field(
        None, description="A row of doses or imports is a rate a day, and not its period's count."
    )


TABLE_FILE_KEYS = tuple(each.alias or key for key, each in TableFile.model_fields.items())
