import io
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import hawkesflow as hf
from hawkesflow.store.registry import VARIABLES
from hawkesflow.sweep.examples import example_paths

MARKUP = "<img src=x onerror=\"document.title='run'\"> </script> [red]$$x$$ {y}"


@pytest.fixture
def ensemble():
    """Made-up runs in memory: two shifts, two labels, 40 replicates and days 0 to 9."""
    random = np.random.default_rng(1)
    totals = random.poisson(20, (2, 2, 40, 10)).cumsum(-1).astype(float)
    axes = ("delta", "policy")
    return xr.Dataset(
        {
            "infected": ((*axes, "replicate", "day"), totals, VARIABLES["infected"].attrs()),
            "status": (axes, np.ones((2, 2), "int8"), VARIABLES["status"].attrs()),
        },
        {
            "delta": [0.1 + 0.2, 7.0],
            "policy": ["early, and hard", "=SUM(A1)"],
            "replicate": np.arange(40),
            "day": np.arange(10),
            "date": ("day", np.arange("2020-03-01", "2020-03-11", dtype="datetime64[D]")),
        },
        {"hawkesflow_format": 1, "name": "made-up"},
    )


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture(scope="session")
def sweep(results):
    """A small real sweep, with markup wherever a user can write."""
    spec = {
        "name": "small",
        "description": MARKUP,
        "time": {"start": 0, "end": 40, "origin": "2020-03-01", "headline": 30},
        "model": {
            "immigrants": {"count": 30},
            "kernel": {"type": "covid19"},
            "modulation": {"type": "ramp", "start": 10, "end": 20, "before": 2, "after": 0.3},
            "detection": 0.02,
        },
        "sweep": {
            "delta": {"set": "modulation.shift", "values": [-3, 0, 3]},
            "testing": {"cases": {"=1+1": {}, MARKUP: {"detection.scale": 2}}},
        },
        "simulate": {"replicates": 20, "seed": 1, "engine": "exact"},
    }
    return hf.run(spec, out=results, workers=0, progress=False)


@pytest.fixture(scope="session")
def sampled(results):
    """A Saltelli design whose outcome on day 10 is count · (1 + r0), by a delta kernel."""
    parameters = {
        "count": {"set": "immigrants.count", "low": 100, "high": 200},
        "r0": {"set": "kernel.r0", "low": 0, "high": 3},
        "idle": {"set": "kernel.mean", "low": 6, "high": 9},
    }
    spec = {
        "name": "sampled",
        "time": {"days": [0, 5, 10]},
        "model": {"immigrants": {"count": 100}, "kernel": {"type": "delta", "mean": 7}},
        "sweep": {"sample": {"design": "saltelli", "n": 128, "parameters": parameters}},
        "solve": ["mean"],
    }
    return hf.run(spec, out=results, workers=0, progress=False)


@pytest.fixture(scope="session")
def fitted(results):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HawkesflowWarning)
        return hf.fit(example_paths()["synthetic_fit"], out=results)


@pytest.fixture(scope="session")
def inverted(results):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HawkesflowWarning)
        return hf.invert(example_paths()["synthetic_inversion"], out=results)


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    return path


@pytest.fixture
def page(chromium):
    """A browser tab that notes its requests and errors, and can reach nothing but loopback."""
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        tab = browser.new_page(viewport={"width": 1300, "height": 1000})
        tab.set_default_timeout(120_000)
        tab.requests_made, tab.errors = [], []
        tab.on("request", lambda request: tab.requests_made.append(request.url))
        tab.on("pageerror", lambda error: tab.errors.append(str(error)))
        tab.on("console", lambda note: note.type == "error" and tab.errors.append(note.text))
        yield tab
        browser.close()


@pytest.fixture
def colour_share():
    """How much of a PNG is neither white, grey nor black, as only the data are."""

    def share(png):
        pixels = imread(io.BytesIO(png))[..., :3]
        return float((np.ptp(pixels, axis=-1) > 0.2).mean())

    return share
