"""Install hawkesflow away from the checkout, and run a shipped example with it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hawkesflow as hf

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[2]
DEMO = ["run", "italy_first_wave.yaml", "--set", "solve=[mean]"]


@pytest.fixture
def call(tmp_path):
    """Run a command in tmp_path, where Python finds what is installed in tmp_path/site first."""
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def call(*command, **environment):
        environment = inherited | {"PYTHONPATH": str(tmp_path / "site")} | environment
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    return call


def install(call, source, site):
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    where = call(sys.executable, "-c", "import hawkesflow; print(hawkesflow.__file__)").stdout
    assert Path(where.strip()).is_relative_to(site)
    call(site / "bin/hawkesflow", "examples", "italy_first_wave")


def read_only(call, site, request):
    """What to put before a command so that it cannot write to the site."""
    if os.geteuid():
        call("chmod", "-R", "a-w", site)
        request.addfinalizer(lambda: call("chmod", "-R", "u+w", site))
        return []
    # Permissions do not bind root.
    mount = ("sh", "-c", f'mount --bind -o ro {site.name} {site.name} && exec "$@"', "sh")
    return [*request.getfixturevalue("private_mounts"), *mount]


def assert_first_wave(results):
    wave = hf.open(results / "italy-first-wave.zarr").sel(delta=0, alpha=0.000115, day=120)
    assert wave["infected_mean"].values == pytest.approx(1_509_081, rel=1e-3)
    return wave


def test_a_wheel_runs_on_two_workers_that_fill_a_cache_which_a_read_only_copy_uses(
    call, tmp_path, request
):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, CHECKOUT)
    site = tmp_path / "site"
    install(call, next(tmp_path.glob("*.whl")), site)
    assert not list(site.rglob("*.nbc"))
    call(site / "bin/hawkesflow", *DEMO, "--workers", "2")
    assert list(site.rglob("*.nbc"))
    copy = shutil.copytree(site, tmp_path / "copy", copy_function=shutil.copy)  # with new times
    command = (*read_only(call, copy, request), copy / "bin/hawkesflow", *DEMO)
    places = {"PYTHONPATH": str(copy), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert "Compiling" not in call(*command, "--workers", "0", "--out", "warm", **places).stderr
    assert assert_first_wave(tmp_path / "results").identical(assert_first_wave(tmp_path / "warm"))


def test_an_install_from_git_runs_when_it_and_the_home_are_read_only(call, tmp_path, request):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    install(call, f"git+{CHECKOUT.as_uri()}", site)
    prefix = read_only(call, site, request)
    homes = {"HOME": str(site), "XDG_CACHE_HOME": str(site)}
    call(*prefix, site / "bin/hawkesflow", *DEMO, "--set", "simulate=null", **homes)
    assert not list(site.rglob("*.nbc"))
    assert_first_wave(tmp_path / "results")
