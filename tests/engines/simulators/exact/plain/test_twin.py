"""The exact engine of the paper's model against its plain twin."""

import numpy as np
import pytest

from fixtures.towns import CLASSES, DISPERSED, SHAPE, ramp
from hawkesflow.engines.numerics.streams import replicate_keys
from hawkesflow.engines.simulators.exact.plain.engine import ExactEngine
from hawkesflow.model.process import Model
from twins import branching

END = 16


def zigzag(low, high):
    return {"type": "table", "points": [[day, (low, high)[day % 2]] for day in range(END)]}


# Imports, μ and ρ, which are read in other ways if they rise or have many pieces.
FALLING = ramp(0, 10, 1, 0), ramp(4, 12, 1.4, 0.5), ramp(1, 6, 0, 0.1)
RISING = 0.5, ramp(4, 12, 0.5, 1.2), 0
ZIGZAGS = zigzag(0, 1), zigzag(0.4, 1.4), zigzag(0, 0.1)
DAILY, UNEVEN = np.arange(END + 1.0), np.array([0.5, 3, 7.25, END])


@pytest.mark.parametrize(
    ("days", "profiles"), [(DAILY, FALLING), (UNEVEN, FALLING), (UNEVEN, RISING), (DAILY, ZIGZAGS)]
)
@pytest.mark.parametrize("kernel", [CLASSES, SHAPE, DISPERSED])
def test_every_run_is_its_twins_draw_for_draw(kernel, days, profiles):
    imports, modulation, detection = profiles
    model = Model(
        immigrants={"count": 8, "rate": imports},
        kernel=kernel,
        modulation=modulation,
        detection=detection,
    )
    keys = replicate_keys(1, 0, range(3))
    counts, latest = ExactEngine(model, 0.0, days, END, 1e6)(keys)
    assert counts[0, :, -1].sum() > 200
    for run, key in enumerate(keys.tolist()):
        times, exits, is_detected = np.transpose(list(branching.run(model, END, key)))[..., None]
        infected, over = times <= days, exits <= days
        expected = np.sum([infected, over * is_detected, infected & ~over], axis=1)
        np.testing.assert_array_equal(counts[:, run], expected)
        assert latest[run] == pytest.approx(times.max(), abs=1e-4)
