import functools
import http.server
import json
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.cli.output import print_rows
from hawkesflow.engines.solvers import solver
from hawkesflow.spec.examples import example_paths
from hawkesflow.store import layout

RUN = ("run", "italy_first_wave.yaml", "--workers", "0", "--set", "simulate=null")
RUN += ("--set", "solve=[mean]")
STORE = "results/italy-first-wave.zarr"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Call a command in a folder that has the first wave's spec. Returns its two streams."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments, code=0):
        found = main(arguments)
        printed = capsys.readouterr()
        assert found == code, printed.err
        assert "Traceback" not in printed.err
        assert "fault in hawkesflow" not in printed.err
        return printed

    cli("examples", "italy-first-wave")
    return cli


def test_a_model_that_detects_nobody_gets_no_column_of_zeros(cli):
    model = "{immigrants: {count: 9}, kernel: {type: gamma, mean: 5, sd: 2}}"
    Path("unseen.yaml").write_text(f"time: {{end: 9}}\nmodel: {model}")
    assert cli("run", "unseen.yaml", "--workers", "0").out.splitlines()[2] == "Infected, solved"


def test_run_ends_with_the_headline_table_and_the_paths(cli):
    printed = cli(*RUN)
    lines = printed.out.splitlines()
    assert lines[0] == "italy-first-wave, day 120 (2020-06-23):"
    rows = {tuple(line.split()[:2]): line.split()[2:] for line in lines[3:18]}
    actual = [float(cell.replace(",", "")) for cell in rows["0", "0.000115"]]
    assert actual == pytest.approx([1_509_081, 241_181], rel=1e-3)
    assert lines[-2:] == [f"Store    {STORE}", "Catalog  results/catalog.yaml"]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("sweep=null", "1,509,0"),
        ("sweep.delta.range={start: 0, stop: 1, num: 20}", "and 50 more scenarios"),
        ("solve=[reproduction]", "0.409"),
        ("simulate={replicates: 2, summary: [mean]}", "Infected, simulated"),
    ],
)
def test_the_headline_suits_any_sweep(cli, setting, expected):
    assert expected in cli(*RUN, "--set", setting).out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--set", "modulation.after=-1"), "must be at least 0"),
        (("--set", "name=../outside"), "must be a plain file name"),
        (("--scheduler-file", "none.json"), "each say where to run"),
        (("--workers", "-1"), "--workers must be 0 to"),
        (("--out", "italy_first_wave.yaml"), "is a file or a broken link"),
        (("--out", "nowhere://bucket"), "Cannot use nowhere://bucket"),
        (("--wrong",), "No such option"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, more, message):
    printed = cli(*RUN, *more, code=2)
    assert message in printed.err
    assert not printed.out
    assert [path.name for path in Path().iterdir()] == ["italy_first_wave.yaml"]


def test_an_address_that_is_none_is_bad_input(cli):
    assert "is not like tcp://" in cli(*RUN[:2], "--scheduler", "nonsense://x", code=2).err


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_fails_the_run_before_anything_is_written(cli):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot connect" in cli(*RUN[:2], "--scheduler", address, code=1).err
    assert not Path("results").exists()


def test_check_predicts_and_writes_nothing(cli):
    facts = dict(line.split(maxsplit=1) for line in cli("check", *RUN[1:]).out.splitlines())
    assert facts["Points"] == "15 (5 delta x 3 alpha)"
    assert {"Tasks", "Bytes", "Time"} < set(facts)
    assert not Path("results").exists()
    cli(*RUN)
    assert int(facts["Files"]) == sum(path.is_file() for path in Path(STORE).rglob("*"))
    assert "needs --overwrite" in cli("check", *RUN[1:], "--set", "modulation.after=1").out


def test_check_knows_specs_with_data_and_run_points_to_their_command(cli):
    for name in ("italy_first_wave_fit", "synthetic_inversion"):
        assert "are valid" in cli("check", str(example_paths()[name])).out
    cli("examples", "synthetic_fit")
    assert (
        "fit.objective"
        in cli("check", "synthetic_fit.yaml", "--set", "fit.objective=x", code=2).err
    )
    assert "Use `hawkesflow fit`" in cli("run", "synthetic_fit.yaml", code=2).err


def test_failed_points_exit_with_1_and_status_lists_them(cli, monkeypatch):
    solve = solver.solve_each

    def unlucky(models, *arguments, **options):
        fails = any(model.modulation.shift == 3 for model in models)
        return 1 / 0 if fails else solve(models, *arguments, **options)

    monkeypatch.setattr(solver, "solve_each", unlucky)
    assert "3 of 15 points failed" in cli(*RUN, code=1).err
    status = cli("status", STORE).out
    assert "12 done, 0 capped, 3 failed, 0 pending" in status
    assert "3  delta=3, alpha=0.0  ZeroDivisionError" in status


def test_verify_fails_until_a_run_has_mended_the_store(cli):
    cli(*RUN)
    assert "is sound" in cli("verify", STORE).out
    Path(STORE, "infected_mean/c/0/0/0").write_bytes(b"junk")
    assert "infected_mean/c/0/0/0  damaged" in cli("verify", STORE, code=1).out
    assert "15 pending" in cli("status", STORE).out
    cli("verify", STORE, code=1)
    cli(*RUN)
    cli("verify", STORE)


def test_a_mistyped_store_gets_a_suggestion(cli):
    cli(*RUN)
    for command in ("status", "verify"):
        said = cli(command, "results/italy-first-wav.zarr", code=2).err
        assert "Did you mean 'italy-first-wave.zarr'?" in said


@pytest.mark.slow
@pytest.mark.parametrize("is_sharded", [False, True])
def test_a_store_can_be_read_and_verified_from_the_simplest_web_server(
    cli, monkeypatch, tmp_path, is_sharded
):
    if is_sharded:
        monkeypatch.setattr(layout, "_UNSHARDED_VALUES", 0)
        monkeypatch.setattr(layout, "_FEWEST_VALUES", 500)
    cli(*RUN)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{STORE}"
        try:
            served, local = (hf.open(each)["infected_mean"] for each in (url, STORE))
            assert (served.encoding["shards"] is not None) == is_sharded
            assert served.sel(day=30).compute().identical(local.sel(day=30).compute())
            assert "15 done" in cli("status", url).out
            assert "is sound" in cli("verify", url).out
        finally:
            server.shutdown()


def test_examples_come_with_what_they_need_and_spare_changed_files(cli):
    assert "italy_sobol" in cli("examples").out
    copied = set(cli("examples", "synthetic_what_if").out.split())
    assert {"synthetic_what_if.yaml", "synthetic_fit.yaml", "synthetic_outbreak.csv"} <= copied
    Path("italy_first_wave.yaml").write_text("mine")
    assert "--overwrite" in cli("examples", "italy_first_wave", code=2).err
    assert Path("italy_first_wave.yaml").read_text() == "mine"
    assert "Did you mean 'italy_sobol'?" in cli("examples", "italy_sobel", code=2).err


def test_labels_stay_text_in_tables_and_spreadsheets(capsys):
    rows = [("=1+1", -2.0), ("[red]\x1b[2J", float("nan"))]
    printed = {}
    for form in ("table", "csv", "json"):
        print_rows(["label", "value"], rows, form)
        printed[form] = capsys.readouterr().out
    assert "[red]\\x1b[2J" in printed["table"]
    assert printed["csv"] == "label,value\n'=1+1,-2\n[red]\\x1b[2J,\n"
    assert json.loads(printed["json"])[1] == {"label": "[red]\x1b[2J", "value": None}


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from hawkesflow.cli.main import main; main(['--help']); print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "Usage: hawkesflow" in printed
    heavy = {"numpy", "pandas", "pydantic", "rich", "xarray", "zarr", "dask", "numba", "fsspec"}
    assert not heavy & set(printed.splitlines()[-1].split())
