"""The shipped experiments on tracing show what they say."""

import pytest

import hawkesflow as hf
from hawkesflow.spec.examples import example_paths

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hawkesflow.HawkesflowWarning")]


def test_a_larger_team_can_afford_a_longer_delay():
    smaller = {"optimize.trials": 40, "simulate.replicates": 100}
    found = hf.optimize(example_paths()["tracing_team"], None, overrides=smaller, workers=0)
    front = found.hawkes.best().sortby("team")
    assert front["team"].size > 1 and (front["delay"].diff(front["delay"].dims[0]) > 0).all()
    assert front["team"].min() > 2 and front["delay"].max() < 3


def test_the_rate_of_detection_falls_only_where_cases_outgrow_the_team(tmp_path):
    runs = hf.run(example_paths()["tracing_collapse"], tmp_path, workers=0, progress=False)
    counts = runs[["infected", "detected"]].to_dataframe().reset_index()
    rate = hf.invert(
        example_paths()["tracing_collapse_inversion"], None, data=counts
    ).detection_rate
    summer, autumn = (rate.sel(day=slice(day, day + 10)).mean("day") for day in (40, 100))
    limited, unlimited = (autumn / summer).sel(group=["600 a day", "unlimited"]).values
    assert limited < 0.1 and unlimited > 1
