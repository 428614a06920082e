"""An option that changes nothing is warned of, and the command still does its work."""

import shlex
import warnings

import pytest

import hawkesflow as hf
from hawkesflow.cli.main import main
from hawkesflow.spec.examples import example_paths

pytestmark = pytest.mark.slow


@pytest.fixture
def said_by(sweep, results, write, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(range(30), "n.csv", n=[100] * 30)
    words = {"STORE": results / "small.zarr", "FIT": example_paths()["synthetic_fit"]}

    def said_by(line):
        assert main([str(words.get(word, word)) for word in shlex.split(line)]) == 0
        return capsys.readouterr().err

    return said_by


RT = "rt n.csv --mean 5 --sd 2"


@pytest.mark.parametrize(
    ("line", "option", "message"),
    [
        (RT, "--prior-mean 5", "--prior-mean (prior_mean in Python) is not used"),
        (RT, "--name mine", "--name is not used"),
        (RT, "--overwrite", "--overwrite (overwrite in Python) is not used"),
        (RT, "--imported-apart", "--imported-apart (imported_apart in Python) is not used"),
        (RT, "--mean 6", "--mean is given 2 times"),
        ("examples", "--overwrite", "--overwrite is not used"),
        ("check FIT --set fit.seed=1", "--workers 2", "--workers is not used"),
        ("check FIT --set fit.seed=1", "--set fit.seed=2", "--set fit.seed is given more than"),
        ("query STORE", "--level 0.9", "--level is not used"),
        ("query STORE --day 9 --stat q5", "--level 0.95", "--level (level in Python) is not"),
        ("query STORE --var status", "--day 9", "the choice of day is not used"),
        ("query STORE --var infected_mean", "--where replicate=1", "choice of replicate is not"),
        ("query STORE --day last --stat died-out", "--var detected", "--var and --daily are not"),
        ("query STORE --var infected_mean --stat peak", "--stat q5", "--stat q5 is not used"),
        ("query STORE --var infected_mean --baseline delta=0", "--stat ci", "--stat ci is not"),
        ("query STORE --day 9 --baseline delta=0", "--stat ratio:2", "ratio takes no number"),
        ("export STORE -o a.csv --overwrite --var engine", "--day 9", "choice of day is not used"),
    ],
)
def test_an_option_with_no_use_is_named(said_by, line, option, message):
    assert "warning" not in said_by(line)
    assert message in said_by(f"{line} {option}")


@pytest.mark.parametrize(
    "line",
    [
        f"{RT} --method cori --prior-mean 2 --out here --name mine --overwrite",
        "query STORE --var infected --day 9 --day 10 --stat mean,ci --level 0.9",
        "query STORE --var infected --day 9 --stat replicates:1% --level 0.9",
        "query STORE --var daily_infected,status --day 9 --where replicate=1",
    ],
)
def test_an_option_that_has_a_use_is_not(said_by, line):
    assert "warning" not in said_by(line)


@pytest.mark.parametrize(
    ("method", "arguments", "more", "message"),
    [
        ("summary", ("infected", "sd"), {"level": 0.9}, "level in Python"),
        ("summary", ("last_infection", "mean"), {"day": 9}, "choice of day"),
        ("compare", ("infected_mean", "delta=0"), {"level": 0.9}, "level in Python"),
        ("plot", ("infected_mean",), {"band": "mean"}, "band='mean'"),
        ("plot_kernel", (), {"where": "day=9"}, "choice of day"),
        ("plot_heatmap", (), {"day": [9, 10]}, "only day 10"),
    ],
)
def test_an_argument_with_no_use_is_named(sweep, method, arguments, more, message):
    with warnings.catch_warnings():
        warnings.simplefilter("error", hf.HawkesflowWarning)
        getattr(sweep.hawkes, method)(*arguments)
    with pytest.warns(hf.HawkesflowWarning, match=message):
        getattr(sweep.hawkes, method)(*arguments, **more)


def test_a_plot_against_the_data_names_the_arguments_of_a_fan_chart():
    estimate = hf.estimate_rt([100] * 30, method="cori", mean=5, sd=2)
    with pytest.warns(hf.HawkesflowWarning, match="solver is not used"):
        estimate.hawkes.plot(solver=True)


def test_a_fits_table_heeds_the_choice_of_parameters_and_has_no_days(fitted, results, capsys):
    where = ["--where", "parameter=mu_after and day>5"]
    assert main(["query", str(results / "synthetic-fit.zarr"), *where]) == 0
    out, err = capsys.readouterr()
    assert [line.split()[0] for line in out.splitlines()[1:]] == ["mu_after"]
    assert "the choice of day is not used" in err
