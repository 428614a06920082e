"""The short pipeline computes what Python does."""

import itertools
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from hawkesflow.engines.compiler import dispatch
from hawkesflow.engines.numerics.compiled import compiled, in_place, inner, signed, unsigned


@pytest.fixture
def as_engine(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def as_engine(decorator, function):
        function.__module__ = "hawkesflow.engines.result"
        return decorator(function)

    return as_engine


class Tables(NamedTuple):
    unused: np.ndarray
    cube: np.ndarray
    flags: np.ndarray


def test_the_pinned_numba_takes_the_short_pipeline_and_an_untried_one_does_not(monkeypatch):
    assert bool(dispatch.PIPELINE) == (numba.version_info.short <= dispatch._TRIED[1])
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=(9, 0)))
    assert dispatch._pipeline() == {}


def test_indices_count_from_either_end(as_engine):
    def pick(tables, i, j, out):
        cube, flags = tables.cube, tables.flags
        row = cube[i, j]
        out[0], out[1], out[2] = cube[i, j, -1], row[unsigned(1)], cube[-1][j][i]
        out[3], out[4], out[5] = len(row), cube[i].size, cube[i].shape[1]
        out[6], out[7] = cube[:, j][i, 2], cube[i].strides[0]
        flags[i], cube[0, j, i] = j, -7.0
        out[-1] = flags[i] + 2 * flags[1]

    for run, i, j in itertools.product([as_engine(in_place, pick)], [-2, 0, 1], [-1, 0, 2]):
        found = []
        for each in (pick, run):
            tables = Tables(np.zeros(1), np.arange(24.0).reshape(2, 3, 4), np.zeros(2, bool))
            each(tables, i, j, out := np.zeros(9))
            found.append([*out, *tables.cube.flat])
        assert found[0] == found[1]


def test_loops_end_where_they_do_in_python(as_engine):
    def walk(start, stop):
        total, last = 0, -99
        for i in range(start, stop):
            if i == 1:
                continue
            for j in range(unsigned(abs(i)), unsigned(3)):
                total += i * signed(j)
            last = i
            if i == 5:
                break
        for place, i in enumerate(range(stop)):
            total += place * i
        for i in range(stop, start, -2):
            total += 1000 * i
        return total, last

    run = as_engine(in_place, walk)
    for start, stop in itertools.product([-3, 0, 4], [-4, 0, 2, 9]):
        assert run(start, stop) == walk(start, stop)


def test_min_and_max_keep_the_first_number_against_nan(as_engine):
    def extremes(a, b, n):
        return min(a, b), max(a, b), max(n, a, b), float(min(n, 0))

    run = as_engine(in_place, extremes)
    for a, b in itertools.product([np.nan, -np.inf, 1.5, 4.0], repeat=2):
        np.testing.assert_array_equal(run(a, b, -2), extremes(a, b, -2))


def test_a_row_keeps_its_array_alive_and_no_longer(as_engine):
    def last_row(table):
        row = table[0]
        for i in range(len(table)):
            row = table[i]
        return row

    run, table = as_engine(compiled, last_row), np.arange(6.0).reshape(3, 2)
    run(table)
    before = sys.getrefcount(table)
    row = run(table)
    assert list(row) == [4, 5]
    assert sys.getrefcount(table) > before
    del row
    assert sys.getrefcount(table) == before


def test_a_part_is_compiled_once_for_all_constants_and_its_errors_reach_python(as_engine):
    @inner
    def scaled(x, factor):
        if x < 0:
            raise ValueError("below zero")
        return x * factor

    def both(x):
        return scaled(x, 2) + scaled(x, 3)

    run = as_engine(in_place, both)
    assert run(1.5) == 7.5
    assert len(scaled.signatures) == 1
    with pytest.raises(ValueError, match="below zero"):
        run(-1.0)


TOWN = """
import hawkesflow as hf
kernel = {"type": "gamma", "mean": 5, "sd": 2, "r0": 1.6}
model = {"population": 2000, "immigrants": {"count": 10}, "kernel": kernel, "detection": 0.02}
runs = hf.simulate(model, 0, 60, 5, engine="exact", progress=False).infected.values.tolist()
"""
UNTRIED = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"


@pytest.mark.slow
def test_numbas_own_pipeline_gives_the_same_runs():
    exec(TOWN, here := {})
    code = f"{UNTRIED}{TOWN}\nfrom {dispatch.__name__} import PIPELINE\nprint(PIPELINE, runs)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True) == f"{{}} {here['runs']}\n"
    )
