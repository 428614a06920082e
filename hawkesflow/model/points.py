"""Functions given as points."""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hawkesflow.model.fields import Array, Day, NonNegative, Part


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
