"""Every example in the README and the docs runs as written, or says what it needs and is sound."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from jsonschema import Draft202012Validator

import hawkesflow as hf
from fixtures.manual import PAGES, ROOT, blocks_of, follow
from hawkesflow.cli.main import build_app
from hawkesflow.cluster.batch import read_batch_file
from hawkesflow.cluster.connection import Where
from hawkesflow.model.process import Model
from hawkesflow.spec.schema import spec_schema
from hawkesflow.spec.yaml_parser import read_yaml

BLOCKS = [block for page in PAGES.values() for block in blocks_of(page)]
LOOKS_LIKE_CODE = re.compile(r"^\s*(\$ |(hawkesflow|make|pip|python|import) |.*\bhf\.\w+\()", re.M)


def true_ratio(days):
    """The infections of the model behind the example's data, with measures moved by some days."""
    spec = read_yaml(Path("synthetic_model.yaml")).tree["model"]
    moved = spec | {"modulation": spec["modulation"] | {"shift": days}}
    sizes = [
        hf.solve(hf.Model(**each), start=-10, end=150).infected_mean[-1] for each in (moved, spec)
    ]
    return float(sizes[0] / sizes[1])


def check_the_tutorial(names, warned):
    infections = pd.read_csv("synthetic_outbreak.csv", comment="#").true_infections.sum()
    low, *_, high = hf.open("results/outbreak.zarr").infected_band.sel(day=130)
    assert low < infections < high
    earlier, actual, later = names["compared"].ratio.sel(care="actual").values.ravel()
    assert [earlier, actual, later] == pytest.approx([true_ratio(-7), 1, true_ratio(7)], rel=0.1)
    assert names["shared"].care.values.tolist() == ["actual"]
    assert len(pd.read_csv("what-if.csv")) == names["ds"].deaths_mean.size
    assert all(Path(name).stat().st_size for name in ("fit.html", "what-if.html", "what-if.png"))


def check_the_what_ifs(names, warned):
    sizes = hf.open("results/earlier.zarr").infected_mean.sel(day=150)
    ratio = (sizes.sel(shift=-7) / sizes.sel(shift=0)).values
    assert np.median(ratio) == pytest.approx(true_ratio(-7), rel=0.1)


def check_the_populations(names, warned):
    assert not warned
    # 0.9405 solves p = 1 − exp(−3p): the chance of a large outbreak, and the share that it infects.
    sizes = hf.open("results/measles.zarr").infected.isel(day=-1).values
    assert (sizes > 500).mean() == pytest.approx(0.9405, abs=4 * 0.017)
    assert sizes[sizes > 500].mean() == pytest.approx(9405, rel=0.005)


def check_the_policies(names, warned):
    # Morris et al. (2021) pose this problem. The values are from an independent solver.
    peak = hf.open("results/peak.zarr").compute()
    assert peak.estimate.values == pytest.approx([86.44, 0.39], abs=0.05)
    assert peak.best_measures.item() == pytest.approx(149_720, rel=0.002)
    assert hf.open("results/latest.zarr").estimate.values.tolist() == [-8]


def check_the_readme(names, warned):
    assert not warned
    sizes = hf.open("results/italy-first-wave.zarr").infected.sel(alpha=0.000115, day=120)
    assert round(1 - float(sizes.sel(delta=-7).mean() / sizes.sel(delta=0).mean()), 2) == 0.79
    shown = re.findall(r"!\[.*\]\(docs/(.*)\)", PAGES["README"].read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(path.name for path in Path().glob("*.png"))


def check_the_clusters(names, warned):
    assert read_batch_file(Path("slurm.yaml")).jobs == 20


CHECKS = {
    "README": check_the_readme,
    "policies": check_the_policies,
    "tutorial": check_the_tutorial,
    "what-if": check_the_what_ifs,
    "populations": check_the_populations,
    "clusters": check_the_clusters,
}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """It has only a clone's catalogs. Work stays in this process unless an example says where."""
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    monkeypatch.chdir(tmp_path)
    construct = Where.__init__

    def here_by_default(self, *places, **named):
        is_given = any(each is not None for each in (*places, *named.values()))
        construct(self, *places, **named) if is_given else construct(self, workers=0)

    monkeypatch.setattr(Where, "__init__", here_by_default)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_a_page_runs_from_top_to_bottom(name, empty_folder):
    names, warned = follow(PAGES[name])
    assert not [each for each in warned if " is not used" in each]
    if name in CHECKS:
        CHECKS[name](names, warned)


def test_no_example_hides_in_a_block_that_is_not_run():
    for block, before in zip(BLOCKS, [None, *BLOCKS], strict=False):
        assert block.language in ("sh", "python", "yaml", "csv", "text", None), block.place
        if block.language in ("text", None) and not block.is_output:
            assert not LOOKS_LIKE_CODE.search(block.code), f"{block.place}: mark it sh or python"
            assert not re.match(r"[\w.]+: [{\[]", block.code), f"{block.place}: mark it yaml"
        assert not block.is_output or before.can_run, f"{block.place} cannot be checked"
        assert block.language != "csv" or block.file_name, f"{block.place}: name its file"
        if block.language == "sh" and block.can_run:
            assert {words[0] for words in block.commands()} == {"hawkesflow"}, block.place


def test_examples_that_cannot_run_have_real_commands_options_and_names():
    app = typer.main.get_command(build_app())
    for block in (each for each in BLOCKS if not each.can_run):
        if block.language == "python":
            compile(block.code, block.place, "exec")
            assert set(re.findall(r"\bhf\.(\w+)", block.code)) <= set(dir(hf)), block.place
        for program, *words in block.commands() if block.language == "sh" else ():
            command = app
            while program == "hawkesflow" and hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            if command is not app:
                command.make_context(block.place, words)


def test_every_piece_of_yaml_has_the_keys_and_types_of_a_spec_or_a_model(tmp_path):
    schema = Draft202012Validator(spec_schema())
    for block in BLOCKS:
        if block.language == "yaml" and block.file_name != "slurm.yaml":
            (tmp_path / "piece.yaml").write_text(block.code, encoding="utf-8")
            tree = read_yaml(tmp_path / "piece.yaml").tree
            tree = {"model": tree} if tree.keys() <= Model.model_fields.keys() else tree
            # A spec that extends another may leave anything out.
            errors = schema.iter_errors({"extends": "other.yaml"} | tree)
            assert not [error.message for error in errors], block.place
