"""Whether a sweep's scenarios keep within a capacity, such as a number of beds."""

from collections.abc import Iterator, Mapping

from hawkesflow.query.measures import chance_dimensions
from hawkesflow.query.variables import Selection
from hawkesflow.text import capital
from hawkesflow.views.phrases import noun, scenario_words, share_text
from hawkesflow.views.plots.scenarios import grid_axes, holding, point_of

_MOST_SCENARIOS = 6


def capacity_findings(selection: Selection, limits: Mapping[str, float | None]) -> Iterator[str]:
    """How often each level passes its limit, along the first axis. It needs runs or draws."""
    grid = grid_axes(selection)
    view = holding(selection, *grid[:1])
    scenarios = [view]
    if grid:
        positions = view.thinned(grid[0], _MOST_SCENARIOS).along(grid[0])
        scenarios = [view.at(**{grid[0]: at}) for at in positions]
    for level, limit in limits.items():
        if limit is None:
            continue
        peaks = [each.read(f"max({level})").compute() for each in scenarios]
        if not chance_dimensions(peaks[0]) or any(each.isnull().any() for each in peaks):
            continue
        parts = [
            share_text(float((peak > limit).mean()))
            + f" with {scenario_words(each.dataset, point_of(each, grid[:1]))}" * bool(grid)
            for each, peak in zip(scenarios, peaks, strict=True)
        ]
        held = scenario_words(view.dataset, point_of(view, grid[1:]))
        text = f"at {held}, " * bool(held) + f"the chance that {noun(level)} ever pass {limit:,g}"
        yield f"{capital(text)} is {'; '.join(parts)}."
