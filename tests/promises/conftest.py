import contextlib
import runpy
import shutil
import warnings
from pathlib import Path

import pytest

import hawkesflow as hf

HERE = Path(__file__).parent
ARCHIVE = HERE / "stores-1.0.0.zip"


@pytest.fixture(scope="session")
def recorder():
    """The functions of stores.py, which is a script."""
    return runpy.run_path(str(HERE / "stores.py"))


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of the released folder: specs and data, and their stores in results/."""
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def released_1_1_0(tmp_path, monkeypatch):
    """The same for the kinds of store that 1.1.0 added."""
    shutil.unpack_archive(HERE / "stores-1.1.0.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def fresh(tmp_path_factory, recorder):
    """The folder of the stores that this version makes from the released specs."""
    folder = tmp_path_factory.mktemp("promises")
    shutil.unpack_archive(ARCHIVE, folder)
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", hf.HawkesflowWarning)
        recorder["write_stores"]("fresh")
    return folder / "fresh"
