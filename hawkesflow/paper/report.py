"""Run the experiments, and lay out the paper's figures and numbers as one report."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from hawkesflow.catalog.metadata import provenance_of
from hawkesflow.errors import HawkesflowError, InputError
from hawkesflow.paper.claims import CLAIMS
from hawkesflow.paper.experiments import Locations, Shipped, produce, shipped
from hawkesflow.paper.figures import FIGURES
from hawkesflow.text import is_url
from hawkesflow.views.report.page import Section, write_page

_CITATION = (
    "M. Garetto, E. Leonardi and G. L. Torrisi, “A time-modulated Hawkes process to model the "
    "spread of COVID-19 and the impact of countermeasures”. Every curve and every number of ours "
    "below was computed by this run."
)
_NO_DATA = "it needs Italy's national data, which could not be had. Give the file: DATA=FILE."


def build(path: Path, setting: Locations, say: Callable[[str], None], quick: bool = False) -> Path:
    for given in (setting.data, setting.mobility):
        if given and not is_url(str(given)) and not Path(given).is_file():
            raise InputError(f"{given}: there is no such file. Check the path.")
    needed = {name for figure in FIGURES for name in figure.needs}
    experiments = [each for each in shipped().values() if each.name in needed or not quick]
    stores = _run_all(experiments, setting, say)
    figures = []
    for figure in FIGURES:
        section = Section(figure.title, figure.text, skipped=_NO_DATA)
        if all(name in stores for name in figure.needs):
            plots = figure.draw(*(stores[name] for name in figure.needs))
            section = Section(figure.title, figure.text, ("Show",), plots)
        else:
            say(f"skipped {figure.title}: {_NO_DATA}")
        figures.append(section)
    ran = [(e.name, "run" if e.name in stores else "skipped", e.description) for e in experiments]
    versions = provenance_of(next(iter(stores.values())))
    credits = {
        str(store.attrs.get("data_credit", "")) for name, store in stores.items() if name in needed
    }
    skipped = [section.title.partition(":")[0] for section in figures if section.skipped]
    return write_page(
        path,
        "The paper, reproduced",
        _CITATION,
        [
            _numbers(stores),
            *figures,
            Section(
                "Experiments",
                f"Their stores are in {setting.out}, beside their catalog.",
                table=pd.DataFrame(ran, columns=["Store", "State", "Description"]),
            ),
        ],
        facts=[f"{name} {versions[name]}" for name in ("hawkesflow", "python", "numpy", "numba")],
        cautions=[f"Skipped, for want of the data: {', '.join(skipped)}."] * bool(skipped),
        credit="; ".join(sorted(credits - {""})),
    )


def _run_all(
    experiments: list[Shipped], setting: Locations, say: Callable[[str], None]
) -> dict[str, xr.Dataset]:
    """The stores that could be made. After one failed download, no other is tried."""
    stores: dict[str, xr.Dataset] = {}
    has_data = True
    for number, each in enumerate(experiments, 1):
        if (each.downloads and not has_data) or (each.source and each.source not in stores):
            continue
        say(f"[{number}/{len(experiments)}] {each.name}")
        try:
            stores[each.name] = _fresh(each, setting)
        except HawkesflowError as error:
            if not each.downloads or (setting.data and not is_url(str(setting.data))):
                raise
            has_data = False
            say(f"warning: {error}")
    return stores


def _fresh(experiment: Shipped, setting: Locations) -> xr.Dataset:
    """A sweep goes on from where it stopped. The folder is ours, so a stale store is replaced."""
    if experiment.command == "run":
        try:
            return produce(experiment, setting)
        except InputError as error:
            if "--overwrite" not in str(error):
                raise
    return produce(experiment, setting, overwrite=True)


def _numbers(stores: dict[str, xr.Dataset]) -> Section:
    rows = [
        (
            claim.where,
            claim.quantity,
            claim.paper,
            claim.ours(*(stores[name] for name in claim.needs))
            if all(name in stores for name in claim.needs)
            else "skipped",
        )
        for claim in CLAIMS
    ]
    text = (
        "The paper's counts of extinct runs are from 100 runs, and vary by chance. Its fit and "
        "ours differ because the optimum is flat: compare their errors."
    )
    table = pd.DataFrame(rows, columns=["Where", "Quantity", "The paper", "hawkesflow"])
    return Section("The paper's numbers beside ours", text, table=table)
