"""The whole process: who arrives, how a case infects, and how both change with time."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hawkesflow.model.covid19 import Covid19
from hawkesflow.model.fields import NonNegative, Part
from hawkesflow.model.profiles import Constant, Profile
from hawkesflow.model.shapes import AnyShape
from hawkesflow.model.staged import Staged

Kernel = Annotated[Covid19 | Staged | AnyShape, Field(discriminator="type")]


class Immigrants(Part):
    """Cases from outside: a burst of `count` at the start, Poisson imports at `rate`, or both."""

    count: Annotated[NonNegative, Field(le=1e15)] = 0.0
    poisson: bool = False
    rate: Profile = Constant(value=0)

    @model_validator(mode="after")
    def _somebody_arrives(self) -> Self:
        if not self.model_fields_set & {"count", "rate"}:
            raise ValueError(
                "nobody arrives. Give a count of first cases, a rate of imports, or both"
            )
        return self


class Model(Part):
    """A time-modulated, marked Hawkes process with detection.

    λ(t) = σ(t) + μ(t) Σ ν(t − Tᵢ, Mᵢ), summed over the cases not yet detected, where σ is
    `immigrants.rate`, μ the `modulation` and ν the `kernel`. Testing finds each case at the rate
    ρ(t), `detection`.
    """

    immigrants: Immigrants
    kernel: Kernel
    modulation: Profile = Constant(value=1)
    detection: Profile = Constant(value=0)
