"""A spec's `from`."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hawkesflow.model.fields import Part


class From(Part):
    """The store of a fit, an inversion or a forecast to start from."""

    path: str = Field("", description="The store. `from: PATH` is short for this key alone.")
    group: str | int | None = Field(None, description="Which, if each has results of its own.")
    as_of: dt.date | int | None = Field(None, description="Which of a backtest's dates.")
    future: Literal["unchanged", "expected"] | None = Field(
        None, description="Which of a forecast's futures. By default, the unchanged one."
    )


def bare_text_is_path(value: Any) -> Any:
    return value if isinstance(value, dict) else {"path": value}


FromOrPath = Annotated[From, BeforeValidator(bare_text_is_path)]
