"""A spec's top level: its name, what it builds on, what to solve, and which sections it has."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field

from hawkesflow.engines import SOLVERS
from hawkesflow.model.fields import Number
from hawkesflow.spec.document import Document
from hawkesflow.spec.messages import Keys
from hawkesflow.spec.sections.simulate import Simulate
from hawkesflow.spec.sections.values import LIST, Text
from hawkesflow.spec.sources.choice import FromOrPath
from hawkesflow.spec.unused_keys import SpecSection, Unused
from hawkesflow.store.writer import NAME_PATTERN

# The sections that make a spec one with data. Each is the name of its command too.
WITH_DATA = ("fit", "invert", "forecast", "outbreak")


def _safe_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            "must be a plain file name, since the store is named after it. "
            "Use up to 100 letters, digits, `-`, `_` and `.`, beginning with a letter or digit"
        )
    return name


class Spec(SpecSection):
    """An experiment. Sections that depend on others are checked after these keys."""

    name: Annotated[Text, AfterValidator(_safe_name)] | None = Field(
        None, description="The store is NAME.zarr. By default, the spec's file name."
    )
    description: Text | None = None
    extends: str | None = Field(None, description="A spec to start from.")
    from_: FromOrPath | None = Field(
        None, alias="from", description="A fit, an inversion, a forecast or an outbreak."
    )
    branch: float | dt.date | str | None = Field(
        None, description="The day up to which every scenario has the past of `from`."
    )
    time: dict[str, Any]
    model: dict[str, Any] | None = None
    sweep: dict[str, Any] | None = None
    simulate: Simulate | None = None
    solve: Annotated[tuple[Literal[SOLVERS], ...], *LIST] = Field(  # type: ignore[valid-type]
        ("mean", "reproduction"), description="What to compute without simulating."
    )
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.01)] = Field(
        1e-4, description="The solvers' relative error."
    )
    quantiles: (
        Annotated[tuple[Annotated[Number, Field(gt=0, lt=1)], ...], Field(min_length=1), *LIST]
        | None
    ) = Field(None, description="The levels of `distribution` and of summaries.")
    data: dict[str, Any] | None = None
    fit: dict[str, Any] | None = None
    invert: dict[str, Any] | None = None
    forecast: dict[str, Any] | None = None
    outbreak: dict[str, Any] | None = None
    optimize: dict[str, Any] | None = None

    def unused(self, tree: Mapping[str, Any], at: Keys) -> Iterator[Unused]:
        if any(getattr(self, section) is not None for section in WITH_DATA):
            return
        summary = self.simulate.summary if self.simulate else ()
        if "distribution" not in self.solve and "quantiles" not in summary:
            advice = "nothing here has quantiles. Solve for `distribution`, or remove it."
            if self.simulate:
                advice += " `hawkesflow query --stat q5,q95` gives any quantile of stored runs."
            yield Unused(("quantiles",), advice)
        is_default = self.tolerance == Spec.model_fields["tolerance"].default
        if {*self.solve} <= {"growth"} and not is_default:
            advice = "neither the simulators nor the growth rate depend on it. Remove it."
            yield Unused(("tolerance",), advice, ("solve",))
        if self.simulate:
            yield from self.simulate.unused(tree, ("simulate",))

    @classmethod
    def of(cls, document: Document) -> Self:
        """A spec's top level, named after its file if it has no name."""
        has_own_days = any(document.get((key,)) is not None for key in ("forecast", "outbreak"))
        if has_own_days and document.get(("time",)) is None:
            document.tree["time"] = {}
        spec = document.validate(cls, ())
        if spec.name is not None:
            return spec
        with suppress(ValueError):
            return spec.model_copy(update={"name": _safe_name(document.default_name)})
        raise document.error(("name",), "is missing, and the file's name will not do. Add one.")
