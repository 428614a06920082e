"""Functions given as points, written in the spec or taken from a column of a file."""

from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from hawkesflow.model.fields import Array, Day, NonNegative, Part

_FILE_KEYS = ("path", "column", "date", "where", "dayfirst")


class Points(Part):
    """Values at increasing days, joined by lines or held until the next day."""

    points: tuple[tuple[Day, NonNegative], ...] = Field(min_length=1)
    interpolation: Literal["linear", "step"] = "linear"

    @model_validator(mode="after")
    def _days_increase(self) -> Self:
        for (earlier, _), (later, _) in pairwise(self.points):
            if later <= earlier:
                raise ValueError(
                    f"the days of points must increase, but {later:g} follows {earlier:g}. "
                    "For jumps, use interpolation: step"
                )
        return self

    def columns(self) -> tuple[Array, Array]:
        """The days and the values."""
        days, values = np.array(self.points, dtype=float).T
        return days, values


class PointsFromFile(Points):
    """Points that may be named by ``path`` and ``column`` instead of being written out.

    The validation context's ``read_series`` reads the file, so the model itself does no I/O.
    Only the points are kept: a stored model is complete without the file.
    """

    points: tuple[tuple[Day, NonNegative], ...] = ()
    path: str | None = Field(None, exclude=True)
    column: str | None = Field(None, exclude=True)
    date: str | None = Field(None, exclude=True)
    where: Any = Field(None, exclude=True)
    dayfirst: bool | None = Field(None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, fields: Any, info: ValidationInfo) -> Any:
        if not isinstance(fields, dict):
            return fields
        source = {key: fields.get(key) for key in _FILE_KEYS}
        if fields.get("points") is not None and len(fields["points"]):
            if any(value is not None for value in source.values()):
                raise ValueError("give either points, or a path and a column, not both")
            return fields
        if source["path"] is None or source["column"] is None:
            raise ValueError("a table needs a path and a column, or points")
        read_series = (info.context or {}).get("read_series")
        if read_series is None:
            raise ValueError("files cannot be read here. Build the model with hawkesflow.Model")
        points = read_series(**source)
        if not len(points):
            raise ValueError(f"column {source['column']!r} of {source['path']} has no values")
        return {k: v for k, v in fields.items() if k not in _FILE_KEYS} | {"points": points}
