"""Models in which nearly all contacts or imports find nobody to infect."""

import pytest

import hawkesflow as hf
from fixtures.populations import GAMMA

pytestmark = pytest.mark.usefixtures("quiet")
TOWN = {"immigrants": {"count": 5}, "kernel": GAMMA, "population": 5000}


def slow(changes, fault):
    return pytest.param(changes, fault, marks=pytest.mark.slow)


def with_r0(r0, **people):
    return {"kernel": GAMMA | {"r0": r0}, "population": {"size": 5000} | people}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (with_r0(1e4), "wait for only 5,000 people"),
        (with_r0(1e9), "wait for only 5,000 people"),
        slow(with_r0(1e4, size=1e6, immune=0.999), "fail for each"),
        slow(with_r0(1e9, size=1e9, immune=0.999999), "fail for each"),
        slow(with_r0(1e6, waning=30), "wait for only"),
        slow({"modulation": 1e9}, "wait for only"),
        slow({"immigrants": {"rate": 1e6}}, "fail for each"),
        slow({"immigrants": {"rate": 1e12}}, "wait for only"),
    ],
)
def test_they_are_refused_past_a_thousand_for_each_case(changes, fault):
    with pytest.raises(hf.InputError, match=f"{fault}.* Check r0"):
        hf.family_tree(TOWN | changes, end=100)


@pytest.mark.parametrize("changes", [with_r0(50), {"immigrants": {"rate": 1e3}}])
def test_fewer_infect_everybody_once(changes):
    cases = hf.family_tree(TOWN | changes, end=100)
    assert len(cases) == 5000
    assert (cases.parent < cases.case).all()
