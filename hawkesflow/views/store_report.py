"""The report on one store, of any kind."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hawkesflow.catalog.metadata import provenance_of
from hawkesflow.errors import InputError
from hawkesflow.query.headline import headline
from hawkesflow.query.measures import draw_axes
from hawkesflow.query.populations import has_groups
from hawkesflow.query.scenario_models import kernels_of
from hawkesflow.query.variables import Selection, replicates_of, spec_of
from hawkesflow.query.wording import swept_label, value_text
from hawkesflow.store.axes import axes_of
from hawkesflow.store.stacks import DIMENSIONS, errors_of, is_stack
from hawkesflow.store.variables.kinds import kind_of
from hawkesflow.text import counted
from hawkesflow.views.brief.doubts import few
from hawkesflow.views.brief.page import shortened, write_html
from hawkesflow.views.brief.sweeps import sweep_brief
from hawkesflow.views.estimates.charts import chosen_results, chosen_stack
from hawkesflow.views.estimates.sections import estimate_sections, findings_of
from hawkesflow.views.findings.capacity import capacity_findings
from hawkesflow.views.findings.sweeps import sweep_findings
from hawkesflow.views.kinds import has_evidence, view_of
from hawkesflow.views.plots.kernels import kernel_chart
from hawkesflow.views.rendering import SUFFIXES
from hawkesflow.views.report.page import Section, write_page
from hawkesflow.views.report.populations import Capacity, capacities
from hawkesflow.views.report.sweeps import sweep_sections
from hawkesflow.views.report.tables import results_section

_LONGEST_SPEC, _MOST_ENTRIES = 200_000, 30
# A report reads a variable dozens of times, and each lazy read costs more than a small one's load.
_SMALL_BYTES, _MOST_BYTES = 16e6, 200e6


def write_report(selection: Selection, path: Path, capacity: Capacity = None) -> Path:
    """Write the page or, to the name of a picture, its first plot."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot write a report to {path}. End it with {', '.join(SUFFIXES)}.")
    given = capacities(selection, capacity) if capacity is not None else {}
    if has_evidence(selection.dataset):
        results = chosen_results(selection)
        findings, sections = findings_of(selection, results), estimate_sections(selection, results)
    else:
        selection = with_small_variables_loaded(selection)
        findings, sections = sweep_findings(selection), sweep_sections(selection, capacity)
        # Whoever has a capacity wants to know first whether it holds. The sentence that names
        # the baseline must stay, since the others are about its scenario.
        findings = [*capacity_findings(selection, given), *findings]
        sections = view_of(selection.dataset).sections(selection, {}) + sections
        # A plot follows the findings, and tables come after it.
        if first := next((each for each in sections if each.plots), None):
            sections.insert(0, sections.pop(sections.index(first)))
        sections.insert(1, results_section(headline(selection), selection.dataset))
    dataset = selection.dataset
    if path.suffix.lower() != ".html":
        from hawkesflow.views.rendering.holoviews_objects import as_holoviews
        from hawkesflow.views.rendering.plot_files import save_plot

        for draw in (draw for section in sections for draw in section.plots.values()):
            return save_plot(as_holoviews(draw()), path)
        raise InputError("This store has too little to plot. `hawkesflow query` prints it.")
    # An estimate of R has no model, and so no kernel.
    with suppress(InputError):
        text = "How infectious a case is, from the day of its own infection."
        sections.append(
            Section("Kernel", text, plots={(): partial(kernel_chart, kernels_of(selection))})
        )
    if spec := spec_of(dataset):
        is_long = len(dataset.attrs["spec"]) > _LONGEST_SPEC // 4
        text = "What was asked for, with every default filled in."
        sections.append(Section("Spec", text, code=_spec_text(spec, is_long)))
    if provenance := provenance_of(dataset):
        table = pd.DataFrame(provenance.items(), columns=["Item", "Value"])
        sections.append(Section("Provenance", "What made these numbers.", table=table))
    return write_page(
        path,
        str(dataset.attrs.get("name") or "Results"),
        str(dataset.attrs.get("description") or ""),
        sections,
        findings=findings,
        facts=facts_of(selection),
        credit=str(dataset.attrs.get("data_credit") or ""),
        cautions=cautions_of(selection),
    )


def write_brief(selection: Selection, path: Path, capacity: Capacity = None) -> Path:
    """Write one page for somebody who is no modeller."""
    dataset = selection.dataset
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot write a report to {path}. End it with {', '.join(SUFFIXES)}.")
    if not kind_of(dataset).is_estimate:
        brief = sweep_brief(
            with_small_variables_loaded(selection), capacity, cautions_of(selection)
        )
    elif (make := view_of(dataset).brief) is None or not has_evidence(dataset):
        raise InputError(
            "A brief page needs a whole forecast, a sweep or a search, and this store is of the "
            f"kind {kind_of(dataset).name!r}. Leave --brief out for its full report."
        )
    else:
        if capacity is not None:
            raise InputError(
                "A forecast's chances are worked out with its capacity. Give --capacity to "
                "`hawkesflow forecast` (an outcome's capacity in a spec), and remove it here."
            )
        selection.heeding((*DIMENSIONS, "cut"), "a forecast's brief page")
        results = chosen_results(selection)
        groups = selection.coordinate("group").values if "group" in dataset.dims else ()
        brief = make(results)
        if failed := [shortened(each) for each in groups if str(each) not in results]:
            brief = brief._replace(
                doubts=[f"There is no forecast for {few(failed)}.", *brief.doubts]
            )
    brief = brief._replace(credit=shortened(dataset.attrs.get("data_credit") or "", 200))
    if path.suffix.lower() == ".html":
        return write_html(brief, path)
    from hawkesflow.views.brief.paper import write_sheet

    return write_sheet(brief, path)


def facts_of(selection: Selection) -> list[str]:
    """A store's size and shape, in a few short phrases."""
    dataset = selection.dataset
    facts = [kind_of(dataset).title]
    axes = {axis: selection.along(axis).size for axis in axes_of(dataset)}
    nouns = dict.fromkeys(draw_axes(dataset), "draw")
    nouns |= {"group": "group", "as_of": "date"} if is_stack(dataset) else {}
    if varied := {axis: size for axis, size in axes.items() if axis not in nouns}:
        facts.append(counted(math.prod(varied.values()), "scenario"))
        facts += [f"{swept_label(dataset[a])}, {counted(n, 'value')}" for a, n in varied.items()]
    facts += [counted(size, nouns[axis]) for axis, size in axes.items() if axis in nouns]
    if has_groups(dataset):
        facts.append(counted(selection.along("group").size, "group"))
    if runs := replicates_of(dataset):
        facts.append(counted(runs, "run") + " each" * bool(axes))
    for name, word in (("day", "Days "), ("date", "")):
        if name in dataset.coords and dataset[name].ndim:
            first, last = map(value_text, selection.coordinate(name).values[[0, -1]])
            facts.append(f"{word}{first} to {last}")
    return facts


def cautions_of(selection: Selection) -> list[str]:
    """What a reader must know before trusting the numbers."""
    stored = selection.dataset.attrs.get("warnings") or []
    stored = [stored] if isinstance(stored, str) else stored
    if is_stack(selection.dataset):
        return [*errors_of(chosen_stack(selection)), *stored]
    return [*filter(None, [selection.unfinished()]), *stored]


def with_small_variables_loaded(selection: Selection) -> Selection:
    dataset = selection.dataset
    names = sorted(dataset.data_vars, key=lambda name: dataset[name].nbytes)
    sizes = np.array([dataset[name].nbytes for name in names])
    small = [*np.array(names)[(sizes <= _SMALL_BYTES) & (sizes.cumsum() <= _MOST_BYTES)].tolist()]
    loaded = dataset[small].compute()
    parts = {name: each.variable for name, each in loaded.items()}
    return replace(selection, dataset=dataset.assign(parts).assign_coords(loaded.coords))


def _spec_text(spec: dict[str, Any], is_long: bool) -> str:
    shown = _abridged(spec) if is_long else spec
    text = yaml.safe_dump(shown, sort_keys=False, allow_unicode=True, default_flow_style=None)
    cut = "\n# The rest is in the store's attribute `spec`."
    return text[:_LONGEST_SPEC] + cut * (is_long or len(text) > _LONGEST_SPEC)


def _abridged(value: Any) -> Any:
    """The first entries of each long list or mapping. YAML for a large matrix takes minutes."""
    if isinstance(value, list):
        more = [f"... and {len(value) - _MOST_ENTRIES:,} more"] * (len(value) > _MOST_ENTRIES)
        return [*map(_abridged, value[:_MOST_ENTRIES]), *more]
    if isinstance(value, dict):
        kept = {key: _abridged(value[key]) for key in list(value)[:_MOST_ENTRIES]}
        left = len(value) - len(kept)
        return kept | ({"...": f"and {left:,} more"} if left else {})
    return value
