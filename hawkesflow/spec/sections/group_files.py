"""The keys that say how to read a table of groups, or a matrix."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from hawkesflow.model.fields import Part
from hawkesflow.spec.sections.values import Text, Whole


def _rising(limits: tuple[int, ...]) -> tuple[int, ...]:
    if list(limits) != sorted(set(limits)) or not limits or not 0 <= limits[0] <= limits[-1] <= 110:
        raise ValueError("give each band's lowest age, in order and up to 110, as in [0, 20, 65]")
    return limits


class SheetFile(Part):
    """A table that has no dates."""

    path: str = Field(description="A table's file, or its URL.")
    sheet: Text | None = None
    where: dict[str, Text | bool | list[Text] | None] = Field(
        default_factory=dict, description="Keep the rows with these values."
    )
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = Field(None, description="That of a text file, such as cp1251.")
    sum: bool = Field(False, description="Add up the rows of the same group, or pair of groups.")


class MatrixFile(SheetFile):
    """A square table, or a long one with a row for each pair of groups."""

    person: Text | None = Field(None, description="A long table's column of the person's group.")
    contact: Text | None = Field(None, description="Its column of the contact's group.")
    column: Text | None = Field(None, description="Its column of numbers.")
    absent_zero: bool = Field(False, description="It leaves out the pairs with no contacts.")


class MatrixKind(Part):
    """The keys of a setting that say what its matrix holds, if not contacts a day."""

    per_capita: bool = Field(False, description="Each column was divided by its group's size.")
    fill_diagonal: bool = Field(
        False, description="Rows count those who leave their group. All its others stay in it."
    )


class ColumnFile(SheetFile):
    """A column of another table, whose rows are matched to the groups by name."""

    name: Text | None = Field(None, description="The column of the groups' names.")
    column: Text


class GroupTable(SheetFile):
    """A row for each group. Any other key is a group's name, with its further changes."""

    type: Literal["table"] = "table"
    name: Text | None = Field(None, description="The column of the groups' names.")
    columns: dict[str, Text | dict[str, Any]] = Field(
        min_length=1, description="For each number of a group, its column: {population.size: n}."
    )
    bands: Annotated[tuple[Whole, ...], AfterValidator(_rising)] | None = Field(
        None, description="Join the rows into bands that begin at these ages."
    )


def is_matrix_file(value: Any) -> bool:
    """A group could be named `path` too, but its row would be a mapping."""
    return isinstance(value, dict) and "path" in value and not isinstance(value["path"], dict)
