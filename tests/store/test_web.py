import collections
import shutil

import intake
import pytest

import hawkesflow as hf
from hawkesflow.catalog.entries import enter, entries
from hawkesflow.cli.main import main


def total(url):
    return hf.open(url)["infected"].sum().compute()


@pytest.mark.slow
def test_the_proxy_of_the_environment_is_used(stored, web, proxy, monkeypatch):
    enter(stored)
    shutil.make_archive(stored.with_suffix(""), "zip", stored)
    web.trouble = lambda request: "Via" not in request.headers and not request.reply(400)
    with pytest.raises(hf.InputError, match=r"the server answers 400\.$"):
        total(f"{web.url}/wave.zarr")
    monkeypatch.setenv("http_proxy", proxy)
    assert total(f"{web.url}/wave.zarr") == total(f"{web.url}/wave.zip") == 5499
    assert [entry.name for entry in entries(web.url)] == ["wave"]
    assert main(["verify", f"{web.url}/wave.zarr"]) == 0


@pytest.mark.parametrize(
    "fail",
    [
        lambda request: request.reply(503),
        lambda request: request.reply(429, headers={"Retry-After": 0}),
        lambda request: request.reply(200, b"cut", {"Content-Length": 99}),
        lambda request: None,
    ],
    ids=["503", "429", "cut short", "no answer"],
)
def test_each_request_may_fail_once(stored, web, fail):
    seen = collections.Counter()

    def every_other(request):
        seen[key := (request.path, request.headers["Range"])] += 1
        return seen[key] % 2 and not fail(request)

    web.trouble = every_other
    assert total(f"{web.url}/wave.zarr") == 5499


def test_a_server_that_stays_down_is_not_called_damage(stored, web):
    store = hf.open(f"{web.url}/wave.zarr")
    web.trouble = lambda request: not request.reply(503)
    with pytest.raises(hf.RunError, match="the server answers 503"):
        store["infected"].compute()
    with pytest.raises(hf.InputError, match=r"the server answers 503\.$"):
        hf.open(f"{web.url}/wave.zarr")


def test_a_server_that_says_403_for_absent_files_serves_us_and_intake(stored, web):
    enter(stored)
    web.absent = 403
    assert total(f"{web.url}/wave.zarr") == 5499
    assert intake.open_catalog(f"{web.url}/catalog.yaml")["wave"].read()["infected"].sum() == 5499
    with pytest.raises(hf.InputError, match="if it is private, your credentials"):
        hf.open(f"{web.url}/other.zarr")


def test_access_that_ends_midway_is_an_error(stored, web):
    store = hf.open(f"{web.url}/wave.zarr")
    web.trouble = lambda request: not request.reply(403)
    with pytest.raises(hf.RunError):
        store["infected"].compute()


def test_a_zip_is_read_from_a_server_that_sends_only_whole_files(stored, web):
    shutil.make_archive(stored.with_suffix(""), "zip", stored)
    web.ranges = False
    assert total(f"{web.url}/wave.zip") == 5499
