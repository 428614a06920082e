"""`hf.NAME` is imported when first used, and yet a type checker knows it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import hawkesflow as hf

NAMES = [name for name in dir(hf) if name[0] != "_"]
CALLS = {
    'hf.open("wave.zarr").sel(day=0)': None,
    'hf.solve(hf.Model(kernel={"type": "measles"}), start=0, end=9).sel(day=0)': None,
    "hf.open(3)": "arg-type",
    'hf.run("wave.yaml", worker=2)': "call-arg",
    "hf.simulate()": "call-arg",
    'hf.save_plot(None, "a.png").sel(day=0)': "attr-defined",
    'hf.opn("wave.zarr")': "attr-defined",
}


def test_importing_the_package_loads_none_of_its_work():
    program = "import sys, hawkesflow; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {name for name in loaded if "hawkesflow." in name} == {"hawkesflow.accessor_hook"}
    assert "numpy" not in loaded


def test_a_star_import_leaves_the_built_in_open():
    assert set(NAMES) - set(hf.__all__) == {"open"}


@pytest.mark.slow
def test_mypy_knows_every_name_and_flags_wrong_calls(tmp_path):
    lines = ["import hawkesflow as hf", *CALLS, *(f"reveal_type(hf.{name})" for name in NAMES)]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    said = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    errors = re.findall(r"user\.py:(\d+): error: .*\[([a-z-]+)\]$", said.stdout, re.M)
    wrong = {call: code for call, code in CALLS.items() if code}
    assert {lines[int(number) - 1]: code for number, code in errors} == wrong, said
    types = re.findall(r'Revealed type is "(.*)"', said.stdout)
    for name, shown in zip(NAMES, types, strict=True):
        assert shown.startswith("def ("), name
        # pandas ships no types, so a DataFrame is Any to those who lack its stubs.
        if shown.endswith("-> Any"):
            assert "DataFrame" in str(getattr(hf, name).__annotations__["return"]), name
