"""When the infections and detections of a run with no population happened, for its outcomes.

The run itself is the one that the model gives without outcomes.
"""

import numpy as np

from hawkesflow.engines.numerics.compiled import compiled
from hawkesflow.engines.numerics.group_tables import group_tables
from hawkesflow.engines.numerics.lookup import Lookup
from hawkesflow.engines.numerics.streams import Keys, derive
from hawkesflow.engines.simulators.cohort.plain.delta_engine import LatticeCohortEngine
from hawkesflow.engines.simulators.cohort.plain.engine import CohortEngine
from hawkesflow.engines.simulators.consequences import follow_finished, follower_of, for_one_call
from hawkesflow.engines.simulators.exact.plain.engine import ExactEngine
from hawkesflow.engines.simulators.group_runs import Counts, all_counts, outcome_cells
from hawkesflow.engines.simulators.immunity import part_of
from hawkesflow.engines.simulators.samplers import normal_quantiles
from hawkesflow.engines.solvers.plain.mean import solve_mean
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

PlainEngine = ExactEngine | CohortEngine | LatticeCohortEngine

_WITHIN = (1 << 40) + 2
# Of a run. It bounds the runs of one call, and so the memory of their nodes.
_SECONDS_A_NODE = 1e-7


class WithOutcomes:
    """A plain engine that also counts its events on the nodes of a grid, and follows them."""

    def __init__(self, engine: PlainEngine, model: Model, start: float, days: Array) -> None:
        self.name, self.warnings, self._engine = engine.name, engine.warnings, engine
        tables = group_tables(model)
        if isinstance(engine, CohortEngine):
            step, at_ends = engine.plan.sizes.shortest, False
        else:
            step, at_ends = outcome_cells(tables, start, days)
        self._model, self._followers = model, follower_of(tables, start, days, step, at_ends)
        follower = self._followers[0]
        self._places = np.ceil(follower.places).astype(np.int64)
        self._are_nodes = not (follower.places % 1).any()
        times = start + step * np.arange(follower.events.shape[2])
        self.seconds = _SECONDS_A_NODE * len(times)
        if isinstance(engine, ExactEngine):
            self._finer = engine.on_days(times)
            self._are_nodes &= self._places[-1] == len(times) - 1
        elif isinstance(engine, LatticeCohortEngine):
            self._mean = np.nan_to_num(
                np.array(solve_mean(model.without_outcomes(), start, times)[:2])
            )

    def __call__(self, keys: Keys) -> tuple[Counts, Array]:
        """The counts, as `all_counts` has them, and each last infection."""
        engine = self._engine
        if isinstance(engine, ExactEngine):
            nodes, latest = self._finer(keys)
            counts, latest = (nodes[..., self._places], latest) if self._are_nodes else engine(keys)
        elif isinstance(engine, CohortEngine):
            counts, latest, nodes = engine.with_nodes(keys)
        else:
            counts, latest = engine(keys)
            nodes = np.zeros((2, len(keys), self._mean.shape[1]))
            _between_days(normal_quantiles(), keys, counts, self._places, self._mean, nodes)
        follower, control, followed = for_one_call(*self._followers, len(keys))
        follow_finished(follower, control, keys, np.ascontiguousarray(nodes[:2]), followed)
        return all_counts(self._model, counts.swapaxes(0, 1)[:, :, None], followed.outcomes), latest


@compiled
def _between_days(
    normal: Lookup, keys: Keys, counts: Array, places: Array, mean: Array, nodes: Array
) -> None:
    """Spread the events between two output days over the nodes there, as the mean is spread."""
    for replicate, root in enumerate(keys):
        for row in range(2):
            key, node, count, expected = derive(derive(root, _WITHIN), row), 0, 0.0, 0.0
            for day, place in enumerate(places):
                while node <= place:
                    left = counts[row, replicate, day] - count
                    chance = (mean[row, node] - expected) / (mean[row, place] - expected + 1e-300)
                    chance = 1.0 if node == place else chance
                    if left > 0:
                        count += part_of(normal, derive(key, node), left, chance, left > 0)
                    nodes[row, replicate, node], expected, node = count, mean[row, node], node + 1
