"""The shipped notebook runs in a real kernel, and shows what its text says."""

import sys

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from fixtures.manual import ROOT
from hawkesflow.cli.main import main

CHECKS = """
earlier, planned, later = compared.ratio.values.ravel()
assert earlier < planned == 1 < later
runs = sweep.infected.sel(shift=0, day=150).values
assert abs(runs.mean() - solved.infected_mean.sel(day=150)) < 4 * runs.std() / len(runs) ** 0.5
low, _, high = r_now.values
assert 1 < low < solved.reproduction_number.sel(day=33) < high
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["examples", "tour"]) == 0
    return nbformat.read("tour.ipynb", as_version=4)


def test_the_notebook_is_listed_and_comes_with_no_outputs(notebook, capsys):
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert main(["examples"]) == 0
    assert "A notebook" in capsys.readouterr().out


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel(notebook, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    # With no folders to search, the kernel is this Python's, whatever else the user has installed.
    kernel = AsyncKernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1"
    )
    assert kernel.kernel_spec.argv[0] == sys.executable
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, km=kernel, timeout=None).execute(cleanup_kc=True)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    results = [output.data for output in outputs if output.output_type == "execute_result"]
    assert "Generation time" in results[0]["text/html"]
    assert sum("application/vnd.holoviews_exec.v0+json" in each for each in results) == 5
    # Without the script that this output loads, the plots would be blank.
    assert any("application/vnd.holoviews_load.v0+json" in each.get("data", ()) for each in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
