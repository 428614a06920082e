"""Stores on a moto S3 server on loopback, with made-up credentials."""

import json
import os
import signal

import pytest
import xarray as xr

import hawkesflow as hf
from fixtures.forecasts import DATES, forecast, regions
from hawkesflow.cli.main import main
from hawkesflow.inference import tasks
from hawkesflow.store.folder import Folder
from hawkesflow.store.stacks import stacking

SECRET = "made-up-secret"
OUT = "s3://bucket/results"
STORE = f"{OUT}/small.zarr"


@pytest.fixture
def bucket(s3):
    return s3.files


def objects(bucket):
    prefix = STORE.removeprefix("s3://") + "/"
    return {key.removeprefix(prefix): data for key, data in bucket.cat(bucket.find(STORE)).items()}


@pytest.mark.slow
def test_a_killed_run_resumes_and_no_credential_is_written_or_logged(
    bucket, spec, start, until, run, files, tmp_path, capsys
):
    spec["model"]["immigrants"]["count"] = 10_000
    spec["simulate"]["replicates"] = 100
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    first = start("python", "-m", "hawkesflow", "run", "spec.yaml", "--out", OUT, "--workers", 1)
    until(lambda: bucket.glob(f"{STORE}/_records/simulate*"))
    os.killpg(first.pid, signal.SIGKILL)
    said = "".join(first.communicate())
    assert hf.open(STORE)["infected"].isnull().any()
    assert main(["run", str(tmp_path / "spec.yaml"), "--out", OUT, "--workers", "0"]) == 0
    assert main(["verify", STORE]) == 0
    status, complaints = start("python", "-m", "hawkesflow", "status", STORE).communicate()
    assert ("6 done" in status, complaints) == (True, "")
    said += "".join(capsys.readouterr())
    assert "Resuming" in said
    run(spec, "fresh")
    assert objects(bucket) == files("fresh")
    everything = b"".join(bucket.cat(bucket.find("bucket")).values()) + said.encode()
    assert b"made-up" not in everything
    assert b"{CATALOG_DIR}/small.zarr" in bucket.cat(f"{OUT}/catalog.yaml")


@pytest.mark.slow
def test_a_crash_while_an_extension_is_copied_into_place_leaves_it_whole(
    bucket, spec, run, files, monkeypatch
):
    more = {"overrides": {"simulate.replicates": 7}, "workers": 0, "progress": False}
    hf.run(spec, OUT, workers=0, progress=False)
    copy_to = Folder.copy_to

    def cut_short(draft, store, keys):
        copy_to(draft, store, keys[:5])
        if len(keys) > 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "copy_to", cut_short)
        hf.run(spec, OUT, **more)
    fresh = run(spec, "fresh", more["overrides"])
    assert hf.open(STORE).identical(fresh)
    assert hf.run(spec, OUT, **more).identical(fresh)
    assert objects(bucket) == files("fresh")
    assert not bucket.find(f"{OUT}/.small.zarr.work")


@pytest.mark.slow
def test_a_backtest_is_resumed_and_extended(bucket, backtest, monkeypatch):
    options, perform, done = (
        {"by": "region", "weeks": 2, "out": OUT, "workers": 0},
        tasks._perform,
        [],
    )

    def cut_short(*arguments):
        done.append(arguments)
        if len(done) == 5:
            raise KeyboardInterrupt
        return perform(*arguments)

    monkeypatch.setattr(tasks, "_perform", cut_short)
    monkeypatch.setattr(stacking, "_SMALL", 5000)
    with pytest.raises(KeyboardInterrupt):
        forecast(regions(), as_of=DATES, **options)
    assert len(bucket.find(f"{OUT}/.forecast.zarr.work/results")) == 4
    xr.testing.assert_equal(forecast(regions(), as_of=DATES, **options), hf.open(backtest))
    extended = forecast(regions(), as_of=["2021-03-29", *DATES], **options)
    assert len(done) == 9 + 1
    xr.testing.assert_equal(extended.isel(as_of=[1, 2]), hf.open(backtest))
    assert main(["verify", f"{OUT}/forecast.zarr"]) == 0
    assert not bucket.find(f"{OUT}/.forecast.zarr.work")


@pytest.mark.slow
def test_a_bucket_that_does_not_exist_is_one_message(bucket, spec):
    with pytest.raises(hf.RunError, match=r"Cannot use s3://nowhere/small\.zarr"):
        hf.run(spec, "s3://nowhere", workers=0)


def test_credentials_in_a_url_are_refused_and_not_repeated(spec):
    for url in (f"memory://key:{SECRET}@bucket", f"memory://bucket?token={SECRET}"):
        with pytest.raises(hf.InputError, match="holds a password or a token") as caught:
            hf.run(spec, url, workers=0)
        assert SECRET not in str(caught.value)
