"""Cases that are known one by one, as from a line list, and from which a run goes on."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from hawkesflow.engines.numerics.streams import Keys
from hawkesflow.engines.simulators.consequences import uniforms
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.profiles import Piecewise, Switch

ARRIVAL = np.dtype([("time", float), ("mark", float), ("is_spent", np.int64)])

_MARKS = 2**32  # no outcome's name has this checksum
_SPENT, _NEGLIGIBLE = 0.01, 1e-12


class ListedCases(NamedTuple):
    """By case. Its mark, the factor on its kernel, is a gamma with this `shape` and `rate`.

    The model's μ must be 0 until the day `until`, since the list has all cases up to then.
    """

    days: Array
    shape: Array
    rate: Array
    left: Array  # the share of its kernel that lies after `until`
    until: float

    def arrivals(self, keys: Keys) -> Array:
        """A row of `ARRIVAL` for each key."""
        found = np.zeros((len(keys), len(self.days)), ARRIVAL)
        # A shape kernel never ends, so tests would find every old case a second time.
        found["time"], found["is_spent"] = self.days, self.left < _SPENT
        (live,) = np.nonzero(self.left > _NEGLIGIBLE)
        shares = uniforms(keys, _MARKS, len(live)).T
        found["mark"][:, live] = gammaincinv(self.shape[live], shares) / self.rate[live]
        return found

    def as_imports(self, model: Model) -> Model:
        """A model with about the same mean of later infections, which the solvers can take."""
        first = np.ceil(self.days.min())
        places = (np.ceil(self.days) - first).astype(int)
        marks = np.r_[0, np.bincount(places, self.shape / self.rate), 0]
        points = np.c_[first - 2 + np.arange(len(marks)), marks].tolist()
        before = Piecewise(points=points, interpolation="step")
        rate = Switch(day=self.until, before=before, after=model.immigrants.rate)
        arrivals = model.immigrants.model_copy(update={"rate": rate})
        return model.model_copy(update={"immigrants": arrivals})
