# ruff: noqa: E501
import codecs
import datetime as dt
import itertools
import json
import warnings
from collections import Counter

import numpy as np
import pytest

from hawkesflow.errors import HawkesflowWarning, InputError
from hawkesflow.spec.document import document_of
from hawkesflow.spec.experiment import read_experiment
from hawkesflow.spec.loader import parse_overrides
from hawkesflow.spec.paths import with_path
from hawkesflow.sweep.recipe import recipe_of

WAVE = """\
name: wave
description: Città più colpite
time: {start: -20, end: 30, origin: 2020-02-24}
model:
  immigrants: {count: 370}
  kernel: {type: covid19}
  modulation: {type: ramp, start: -3, end: 30, before: 3.71, after: 0.315}
  detection: {type: linear, start: 0, slope: 1e-4}
sweep:
  delta:
    set: modulation.shift
    values:
      - -7
      - 0
simulate: {replicates: 10, seed: 1}
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_wave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wave.yaml").write_text(WAVE, encoding="utf-8")


def read(text, *settings, name="other.yaml"):
    with open(name, "wb") as file:  # noqa: PTH123
        file.write(text if isinstance(text, bytes) else text.encode())
    return read_experiment(name, parse_overrides(settings))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + WAVE.encode(),
        WAVE.encode("utf-16"),
        WAVE.encode("utf-16-be"),
        WAVE.encode("utf-16-le"),
        WAVE.encode("utf-32"),
        WAVE.replace("\n", "\r\n").encode(),
        WAVE.replace("\n", "\r").encode(),
        WAVE.replace("\n", " \t\n").encode(),
        WAVE.replace("  ", "\xa0\xa0").encode(),
        f"---\n{WAVE}...\n".encode(),
        WAVE.replace("end: 30,", "end: 2020-03-25,").encode(),
    ],
    ids=range(11),
)
def test_the_ways_a_file_is_saved_change_nothing(content):
    experiment = read(content)
    assert experiment.resolved == read_experiment("wave.yaml").resolved
    assert experiment.description == "Città più colpite"
    assert experiment.grid.base["detection"]["slope"] == 0.0001


def test_a_windows_code_page_is_read_with_a_warning():
    with pytest.warns(HawkesflowWarning, match="other.yaml:2: .*Windows-1252"):
        assert read(WAVE.encode("cp1252")).description == "Città più colpite"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("after:", "aftr:", "7: model.modulation.aftr is not a field of ramp. Did you mean 'after'?"),
        ("simulate:", "simulat:", "15: simulat is not a field of a spec. Did you mean 'simulate'?"),
        ("seed: 1", "seed: 1, seed: 2", "15: 'seed' is given twice (also on line 15). Keep one."),
        ("1e-4", "-1e-4", "8: model.detection.slope must be at least 0, not -0.0001."),
        ("1e-4", ".nan", "8: model.detection.slope must be"),
        ("1e-4", "true", "8: model.detection.slope must be a number, not true."),
        ("0.315", "0,315", "7: model.modulation.315 is not a field of ramp. Write numbers with a"),
        ("count: 370", "count:370", "5: model.immigrants.count:370 is not a field of model.immi"),
        ("covid19", "covid", "6: model.kernel has the unknown type 'covid'. Did you mean 'covid19'"),
        ("type: covid19", "mean: 3", "6: model.kernel needs a type. Choose from: covid19, influenza"),
        ("covid19", "gamma, mean: 3", "6: model.kernel: a gamma needs mean and sd"),
        ("covid19", "covid19, disease: {type: uniform, lo: 1}", "6: model.kernel.disease.lo is not a field of uniform. Did you mean 'low'?"),
        ("covid19", "staged, classes: {a: {probability: 0.5, stages: [{duration: 1, rate: 1}]}}", "6: model.kernel: the classes' probabilities sum to 0.5."),
        ("covid19", "staged, classes: {a: {probability: 1, stages: [{duration: 1, rat: 1}]}}", "6: model.kernel.classes.a.stages.0.rat is not a field of model.kernel.classes.a.stages.0. Did you mean 'rate'?"),
        (", after: 0.315", "", "7: model.modulation.after is missing."),
        ("- 0\n", "- -7.0\n", "14: sweep.delta.values.1 repeats the value -7."),
        ("- 0\n", "- soon\n", "14: sweep.delta at delta=soon: modulation.shift must be a number"),
        ("modulation.shift", "modulation.shfit", "11: sweep.delta: modulation.shfit is not a field of ramp. Did you mean 'shift'?"),
        ("modulation.shift", "modulaton.shift", "11: sweep.delta.set: modulaton.shift sets nothing"),
        ("modulation.shift", "kernel.incubaton.mean", "11: sweep.delta: kernel.incubaton.mean sets nothing, since kernel has no 'incubaton'. Did you mean 'incubation'?"),
        ("modulation.shift", "modulation.after.x", "11: sweep.delta: modulation.after.x sets nothing"),
        ("modulation.shift", "modulation.after", "13: sweep.delta at delta=-7: modulation.after must be at least 0"),
        ("  delta:", "  infected:", "10: sweep.infected has the name of a variable of the store."),
        ("  delta:", "  Day:", "10: sweep.Day has the name of a variable"),
        ("  delta:", "  a/b:", "10: sweep.a/b is not a usable name."),
        ("sweep:", "sweep:\n  again: {set: modulation.shift, values: [1]}", "11: sweep.delta sets modulation.shift, and so does sweep.again."),
        ("    set: modulation.shift\n", "", "10: sweep.delta.set is missing"),
        ("    values:", "    n: 3\n    values:", "12: sweep.delta.n does not go with `values`."),
        ("name: wave", "name: ../wave", "1: name must be a plain file name"),
        ("name: wave", "name: /tmp/wave", "1: name must be a plain file name"),
        ("name: wave", "name: ..", "1: name must be a plain file name"),
        ("name: wave", "name: !!python/name:os.system", "1: a spec is plain data."),
        ("end: 30, origin", "end: -30, origin", "3: time: end (-30) must come after start (-20)."),
        ("end: 30, origin", "end: 30, days: [31], origin", "3: time: day 31 is outside -20 to 30."),
        ("end: 30, origin: 2020-02-24", "end: 2020-03-25", "3: time.end: a date needs time.origin"),
        ("2020-02-24", "24/02/2020", "3: time.origin must be a date like 2020-02-24"),
        ("2020-02-24", "2020-02-30", "3: time.origin must be a date like 2020-02-24"),
        ("replicates: 10", "replicates: 2.5", "15: simulate.replicates must be a whole number"),
        ("seed: 1", "engine: fast", "15: simulate.engine must be 'auto', 'exact' or 'cohort'"),
        ("simulate: {replicates: 10, seed: 1}", "solve: []", "15: solve is empty"),
        ("simulate: {replicates: 10, seed: 1}", "solve: [mean, mean]", "15: solve: 'mean' is given twice."),
        ("  kernel", "\tkernel", "6: this is not valid YAML"),
        ("Città", "Città: le", "2: this is not valid YAML"),
        ("simulate: {replicates: 10, seed: 1}", "---\na: 1", "16: a file holds one spec."),
        ("name: wave", "extends: nothing.yaml", "1: extends names nothing.yaml, which is not a file."),
        ("name: wave", "extends: other.yaml", "1: extends leads back to other.yaml, in a loop."),
        ("name: wave", "from: nothing.zarr", "1: from names nothing.zarr, but there is no store"),
        ("end: 30, origin", "end: 1e5, origin", "3: time: the limit is 20,000 days"),
        ("end: 30, origin", "end: 30, every: 1e-9, origin", "3: time: the limit is 20,000 days"),
        ("sweep:", "sweep:\n" + "\n".join(f"  a{p}: {{set: modulation.{p}, range: {{start: 1, stop: 2, num: 5000}}}}" for p in ("before", "after")), "11: sweep.aafter brings the grid to 25,000,000 points"),
        ("name: wave", "name: " + "[" * 5000, "1: this is nested more than 32 deep."),
        ("name: wave", "name: &a [*a]", "1: *a names no earlier, finished &anchor."),
        ("name: wave", "a0: &a0 [1, 1]\n" + "\n".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(20)), "6: the spec has over 50,000 values"),
    ],
    ids=lambda text: text[:30],
)  # fmt: skip
def test_a_bad_spec_gets_one_message_with_file_line_and_remedy(old, new, message):
    assert old in WAVE
    with pytest.raises(InputError) as caught:
        read(WAVE.replace(old, new, 1))
    assert str(caught.value).startswith(f"other.yaml:{message}")
    assert "\n" not in str(caught.value)


def test_extends_merges_mappings_replaces_parts_of_another_type_and_removes_nulls():
    experiment = read(
        "extends: wave.yaml\n"
        "time: {days: [0, 2020-03-01]}\n"
        "model: {modulation: {after: 0.2}, detection: {type: constant, value: 0.1}}\n"
        "sweep: {delta: {range: {start: 1, stop: 3, step: 1}}}\n"
        "simulate: null\n"
    )
    model = experiment.grid.model((2,))
    assert (model.modulation.before, model.modulation.after) == (3.71, 0.2)
    assert (model.modulation.shift, model.detection.value) == (3, 0.1)
    assert experiment.work.days.tolist() == [0, 6]
    assert experiment.work.simulate is None


def test_an_error_names_the_file_that_gave_the_value(tmp_path):
    (tmp_path / "wave.yaml").write_text(WAVE.replace("3.71", "-1"), encoding="utf-8")
    with pytest.raises(InputError, match=r"^wave\.yaml:7: model\.modulation\.before"):
        read("extends: wave.yaml\nmodel: {modulation: {after: 0.2}}\n")


def test_a_table_is_found_beside_the_file_that_names_it_and_then_needs_no_file(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/mobility.csv").write_text("date,level\n2020-02-24,1\n2020-02-26,0.5\n")
    table = "{type: table, path: mobility.csv, column: level}"
    (tmp_path / "base/table.yaml").write_text(
        f"extends: ../wave.yaml\nmodel: {{modulation: {table}}}\n"
        f"sweep: {{rho: {{set: detection, values: {{tabled: {table}, none: 0}}}}}}\n"
    )
    resolved = json.loads(json.dumps(read("extends: base/table.yaml\n").resolved))
    (tmp_path / "base/mobility.csv").unlink()
    model = read_experiment(resolved).grid.model((1, 0))
    assert model.modulation([1]) == model.detection([1]) == 0.75


def with_table(**table):
    return read(f"extends: wave.yaml\nmodel: {{modulation: {json.dumps(table)}}}\n")


def test_a_table_takes_every_option_that_the_reader_s_messages_name(tmp_path):
    (tmp_path / "a.csv").write_text("day;part;level\n0;a;1,250\n0;b;0,5\n4;a;1,125\n4;b;0,125\n")
    table = {"type": "table", "path": "a.csv", "column": "level"}
    with pytest.raises(InputError, match="sum: true in a spec"):
        with_table(**table)
    summed = with_table(**table, sum=True, decimal=",").grid.base["modulation"]
    assert summed["points"] == [[0, 1.75], [4, 1.25]]


def test_a_table_s_absent_days_may_be_zeros_and_its_weeks_step_on_mondays(tmp_path):
    (tmp_path / "a.csv").write_text("day,n\n1,5\n4,3\n")
    points = with_table(type="table", path="a.csv", absent_zero=True).grid.base["modulation"]
    assert points["points"] == [[0, 0], [1, 5], [2, 0], [3, 0], [4, 3], [5, 0]]
    (tmp_path / "a.csv").write_text("week,n\n2020-W09,5\n2020-W10,3\n")
    weekly = with_table(type="table", path="a.csv", interpolation="step").grid.base["modulation"]
    assert weekly["points"] == [[0, 5], [7, 3]]


def test_points_replace_an_inherited_file_and_an_axis_cannot_choose_its_column(tmp_path):
    (tmp_path / "a.csv").write_text("day,n\n1,5\n4,3\n")
    table = "{type: table, path: a.csv, column: n}"
    (tmp_path / "t.yaml").write_text(f"extends: wave.yaml\nmodel: {{modulation: {table}}}\n")
    own = read("extends: t.yaml\nmodel: {modulation: {points: [[0, 2]]}}\n")
    assert own.grid.base["modulation"]["points"] == [[0, 2]]
    with pytest.raises(InputError, match="a table is read only once"):
        read("extends: t.yaml\nsweep: {c: {set: modulation.column, values: [n, m]}}\n")


def test_a_table_whose_dates_miss_the_run_is_reported(tmp_path):
    (tmp_path / "a.csv").write_text("date,level\n2021-02-24,1\n2021-02-26,0.5\n")
    with pytest.warns(UserWarning, match="day 366 to 368, wholly outside the run"):
        with_table(type="table", path="a.csv")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "modulation needs either `points`, or a `path`"),
        ({"points": [[0, 1]], "column": "a"}, "modulation needs either `points`, or a `path`"),
        ({"path": "a.csv", "colum": "a"}, "colum is not a field of table. Did you mean 'column'"),
        ({"path": "a.csv", "where": "a=1"}, "modulation.where must be a mapping"),
    ],
)
def test_a_table_that_names_its_file_wrongly_says_how(keys, message):
    with pytest.raises(InputError, match=rf":2: model\..*{message}"):
        with_table(type="table", **keys)


def test_set_reaches_defaults_lists_and_sections():
    experiment = read(
        WAVE,
        "kernel.incubation.mean=7",
        "model.modulation.after=1e-1",
        "sweep.delta.values=[1, 2, 3]",
        "sweep.delta.values.0=5",
        "simulate=null",
        "time.every=10",
    )
    model = experiment.grid.model((0,))
    assert (model.kernel.incubation.mean, model.kernel.incubation.high) == (7, 12)
    assert (model.modulation.after, model.modulation.shift) == (0.1, 5)
    assert experiment.work.days.tolist() == [-20, -10, 0, 10, 20, 30]
    assert experiment.work.simulate is None


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("modulation.aftr=1", "--set modulation.aftr: model.modulation.aftr is not a field"),
        ("kernel.incubaton.mean=1", "--set kernel.incubaton.mean sets nothing"),
        ("simulate.replicates=0", "--set simulate.replicates: simulate.replicates must be at"),
        ("simulat.replicates=1", "--set simulat.replicates: simulat is not a field"),
        ("name", "--set name: write KEY=VALUE"),
        ("name=[", "--set name: this is not valid YAML"),
    ],
)
def test_a_bad_set_names_itself(setting, message):
    with pytest.raises(InputError) as caught:
        read(WAVE, setting)
    assert str(caught.value).startswith(message)


def test_set_says_so_when_an_axis_hides_it():
    with pytest.warns(HawkesflowWarning, match="sweep.delta sets it at every point"):
        read(WAVE, "modulation.shift=3")


def test_anchors_and_merge_keys_are_ordinary():
    kernels = "{a: &a {type: delta, mean: 4}, b: {<<: *a, mean: 5}}"
    grid = read(f"extends: wave.yaml\nsweep: {{k: {{set: kernel, values: {kernels}}}}}").grid
    assert [grid.model((0, n)).kernel.mean for n in (0, 1)] == [4, 5]


def test_a_dict_may_hold_arrays_and_dates_and_is_left_unchanged(spec):
    spec["time"]["origin"] = dt.date(2020, 2, 24)
    spec["sweep"]["delta"]["values"] = np.arange(3)
    before = repr(spec)
    assert read_experiment(spec, {"modulation.after": np.float32(0.5)}).grid.shape == (3, 2)
    assert repr(spec) == before


def test_a_dict_that_holds_itself_is_refused(spec):
    spec["model"]["kernel"] = spec
    with pytest.raises(InputError, match="holds itself"):
        read_experiment(spec)


def test_a_spec_without_a_name_is_named_after_its_file():
    assert read(WAVE.replace("name: wave\n", ""), name="città.yaml").name == "città"


JUNK = [None, True, -1, 1e308, 10**400, float("nan"), "", "x", "\0", [], [[]], [None], {}, {"a": 1}]


def test_junk_in_any_place_is_taken_or_refused_but_never_crashes(spec):
    parameters = {"p": {"set": "kernel.r0", "low": 1, "high": 2}}
    spec["sweep"] |= {
        "mu": {"set": "modulation.after", "range": {"start": 0.1, "stop": 1, "num": 2}},
        "row": {"design": "lhs", "n": 2, "parameters": parameters},
    }
    spec |= {"extends": None, "from": None, "quantiles": [0.5], "tolerance": 1e-3}
    places = document_of(spec).tree

    def paths(node, keys=()):
        children = node.items() if isinstance(node, dict) else enumerate(node)
        for key, child in children:
            yield (*keys, str(key))
            if isinstance(child, dict | list):
                yield from paths(child, (*keys, str(key)))

    outcomes = Counter()
    for steps, junk in itertools.product(paths(places), JUNK):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", HawkesflowWarning)
            try:
                recipe_of(read_experiment(with_path(places, steps, junk)))
                outcomes["taken"] += 1
            except InputError:
                outcomes["refused"] += 1
    assert outcomes["refused"] > 5 * outcomes["taken"] > 0


def test_a_spec_that_inherits_its_name_is_told_that_it_shares_a_store(tmp_path, recwarn):
    read("extends: wave.yaml")
    (tmp_path / "results/wave.zarr/records").mkdir(parents=True)
    for own in ("name: mine", "name: wave", "name: null"):
        read(f"extends: wave.yaml\n{own}")
    read("extends: wave.yaml", "name=mine")
    assert not recwarn.list
    with pytest.warns(HawkesflowWarning, match=r"other.yaml:1: name is inherited from wave.yaml:1"):
        assert read("extends: wave.yaml").name == "wave"


def test_a_kernel_of_daily_shares_says_if_its_mean_is_another(recwarn):
    shares = [[1, 0.5], [2, 0.3], [3, 0.2]]

    def with_kernel(**keys):
        read_experiment("wave.yaml", {"model.kernel": {"type": "table", "points": shares} | keys})

    with_kernel(points=[[0, 0], *shares, [4, 0]])
    with_kernel(mean=1.7)
    assert not recwarn.list
    # The lines have an area of 0.65, and a first moment of 1.2.
    with pytest.warns(HawkesflowWarning, match=r"mean of 1.85 days.*their mean is 1.7\."):
        with_kernel()
