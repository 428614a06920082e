"""Contact tracing: a case that is found names those whom it infected, and who infected it."""

from typing import Self

from pydantic import Field, model_validator

from hawkesflow.model.durations import Duration, Fixed
from hawkesflow.model.fields import NonNegative, Part
from hawkesflow.model.profiles import Constant, Profile, check_chance


class Tracing(Part):
    """Every case that is found is interviewed, as far as `capacity` allows.

    Profiles are read at the interview.
    """

    probability: Profile = Field(description="The chance of finding each person whom it infected.")
    delay: Duration = Field(Fixed(value=0), description="From an interview until each is found.")
    backward: Profile = Field(Constant(value=0), description="The chance of finding its infector.")
    window: NonNegative = Field(14.0, description="Infections of so many days back are traced.")
    capacity: Profile | None = Field(None, description="Interviews a day. By default, no limit.")

    @model_validator(mode="after")
    def _has_chances(self) -> Self:
        check_chance("probability", self.probability)
        check_chance("backward", self.backward)
        return self
