"""The COVID-19 preset: Table 1 of Garetto, Leonardi and Torrisi, as a staged kernel."""

from functools import lru_cache
from typing import Literal, Self

from pydantic import model_validator

from hawkesflow.model.durations import Duration, Exponential, Fixed, Triangular, Uniform
from hawkesflow.model.fields import NonNegative, Part, Probability
from hawkesflow.model.staged import CaseClass, Stage, Staged


class Covid19(Part):
    """Symptomatic cases, superspreaders, and asymptomatic cases for the rest."""

    type: Literal["covid19"] = "covid19"
    incubation: Duration = Triangular(low=2, high=12, mean=6)
    presymptomatic: Duration = Fixed(value=2)
    disease: Duration = Uniform(low=2, high=12)
    residual: Duration = Exponential(mean=10)
    low_rate: NonNegative = 0.05
    high_rate: NonNegative = 1.0
    p_symptomatic: Probability = 0.06
    p_superspreader: Probability = 0.03

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        total = self.p_symptomatic + self.p_superspreader
        if total > 1 + 1e-9:
            raise ValueError(
                f"p_symptomatic and p_superspreader sum to {total:.10g}. Keep their sum at most 1"
            )
        if self.incubation.support()[1] == self.presymptomatic.support()[1] == 0:
            raise ValueError("incubation and presymptomatic cannot both last 0 days")
        return self

    def expand(self) -> Staged:
        """The staged kernel that this preset stands for."""
        return _expand(self)


@lru_cache(maxsize=256)
def _expand(preset: Covid19) -> Staged:
    low, high = preset.low_rate, preset.high_rate

    def stages(*rates: float) -> tuple[Stage, ...]:
        names = ("incubation", "presymptomatic", "disease", "residual")
        return tuple(
            Stage(name=name, duration=getattr(preset, name), rate=rate)
            for name, rate in zip(names, rates, strict=False)
        )

    rest = max(1 - preset.p_symptomatic - preset.p_superspreader, 0.0)
    return Staged(
        classes={
            "symptomatic": CaseClass(
                probability=preset.p_symptomatic, detected_at_end=True, stages=stages(low, high)
            ),
            "asymptomatic": CaseClass(probability=rest, stages=stages(low, low, low, low)),
            "superspreader": CaseClass(
                probability=preset.p_superspreader, stages=stages(low, high, high, low)
            ),
        }
    )
