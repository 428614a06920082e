"""The part of a long run that is over, and need not be solved again for each later day.

The clusters of different immigrants are independent, so the log of the generating function is a sum
over eras of arrival. Once an era's clusters are spent, its term is the same on every later day.
"""

import math

import numpy as np

from hawkesflow.engines.numerics.time_scale import generation_scale
from hawkesflow.engines.result import SMALL_SHARE
from hawkesflow.engines.solvers.backward.complex_lanes import Complex
from hawkesflow.engines.solvers.backward.one_pass import one_pass
from hawkesflow.engines.solvers.plain.mean import march_model
from hawkesflow.engines.solvers.plain.volterra import INFECTED, ONSETS, TESTED
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Immigrants, Model
from hawkesflow.model.profiles import Piecewise

_GENERATIONS_AN_ERA = 8
_MOST_ERAS = 128
_MOST_CELLS = 2**16


class FadedPast:
    """Eras of equal length. Era i begins at `begins[i]`, and is spent at `spent[i]`.

    Times are since the start. An era is spent when all but `share` of its expected infections and
    detections up to `span` have happened.
    """

    def __init__(self, model: Model, start: float, span: float, step: float, share: float) -> None:
        self._model, self._start = model, start
        self._later = model.model_copy(
            update={"immigrants": Immigrants(count=0, rate=model.immigrants.rate)}
        )
        length = max(_GENERATIONS_AN_ERA * generation_scale(model.kernel), span / _MOST_ERAS)
        self.begins = length * np.arange(math.ceil(span / length) + 2)
        self.spent = self._spent(span, step / 2, share)
        self._sums: dict[tuple[float, bytes], list[Complex]] = {}

    def _spent(self, span: float, step: float, share: float) -> Array:
        cells, eras = math.ceil(span / step), len(self.begins) - 2
        spent = np.full(eras, np.inf)
        if cells > _MOST_CELLS:
            return spent
        largest = 0.0
        for era in reversed(range(eras)):
            counts = march_model(self._probe(era), self._start, step, cells)
            events = np.array([counts[INFECTED], counts[TESTED] + counts[ONSETS]])
            if not np.isfinite(events).all():
                return spent + np.inf
            # The last era may be cut short, and the first has the burst.
            seeds = min((span - self.begins[era]) / self.begins[1], 1.0) + counts[INFECTED, 0]
            size = events[0, -1] / seeds
            largest = max(largest, size)
            # What is left of a cluster weighs more in the spread, if later clusters grow larger.
            whole = np.maximum(
                np.minimum(events[:, -1:], events[0, -1] - seeds), SMALL_SHARE * seeds
            )
            is_left = events[:, -1:] - events > share * whole * (size / largest) ** 2
            spent[era] = step * np.count_nonzero(is_left.any(axis=0))
        return np.maximum.accumulate(np.maximum(spent, self.begins[1:-1]))

    def _probe(self, era: int) -> Model:
        """The model with one case imported in an era, and a burst of one in the first."""
        begin, end = self._start + self.begins[era : era + 2]
        points = ((begin - 1, 0.0), (begin, 1 / (end - begin)), (end, 0.0))
        rate = Piecewise(points=points, interpolation="step")
        count = float(era == 0 and self._model.immigrants.count > 0)
        return self._model.model_copy(update={"immigrants": Immigrants(count=count, rate=rate)})

    def days_to_solve(self, elapsed: Array) -> Array:
        """How far back from each time the eras are not yet spent."""
        return elapsed - self.begins[np.searchsorted(self.spent, elapsed)]

    def one_pass(self, step: float, horizons: Array, z: Complex) -> Complex:
        """`one_pass` from the start, with each spent era solved only once for each z."""
        begins, spent = np.floor(self.begins / step), np.ceil(self.spent / step)
        values, eras = np.empty((2, len(horizons)), complex), np.searchsorted(spent, horizons)

        def solve(era: int, nodes: Array, z: Complex, importing: int | None = None) -> Complex:
            model, start = self._later if era else self._model, self._start + step * begins[era]
            found = one_pass(model, start, step, nodes - begins[era], z, importing=importing)
            found[0] *= era == 0
            return found

        for era in np.unique(eras).tolist():
            chosen = eras == era
            values[:, chosen] = solve(era, horizons[chosen], z[:, chosen])
            if era:
                distinct, which = np.unique(z[:, chosen], axis=1, return_inverse=True)
                sums = self._sums.setdefault((step, distinct.tobytes()), [0 * distinct])
                for old in range(len(sums) - 1, era):
                    nodes = np.full(distinct.shape[1], spent[old])
                    cells = int(begins[old + 1] - begins[old])
                    sums.append(sums[-1] + solve(old, nodes, distinct, cells))
                values[:, chosen] += sums[era][:, which.ravel()]
        return values
