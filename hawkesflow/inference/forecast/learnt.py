"""What a forecast took from past years and from other groups, for its readers to be told."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hawkesflow.inference.forecast.records import Guide, KnownSeries
from hawkesflow.inference.forecast.smoothing.spans import daily_rates
from hawkesflow.inference.forecast.trends import Trend
from hawkesflow.inference.forecast.weekly.table import spans_of
from hawkesflow.model.fields import Array

_LASTING = 14  # days for which the shared growth acts, in effect


def learnt(
    every: Mapping[str, KnownSeries], weeks: Array, guides: Mapping[str, Guide], peers: Trend | None
) -> dict[str, Any]:
    """Of the first series, whose expected medians are `weeks`.

    `change` is the log of the last of those over the last week as it will be once revised, and
    `pulls` has the parts of it that came from elsewhere. `dips` are the last days of the weeks
    around now that dip. `later` has the gains from past years of the other series.
    """
    (first, series), *others = every.items()
    guide, found = guides.get(first), dict[str, Any]()
    if later := {name: round(guides[name].gain, 3) for name, _ in others if name in guides}:
        found["later"] = later
    pulls = {"groups": peers.trust * peers.growth * _LASTING} if peers else {}
    if series.level_of is None and len((spans := spans_of([series])[0]).end):
        last = 7 * np.nanmean(daily_rates(spans, spans.end[-1] - np.arange(7)))
        coming = weeks[-1] / series.per_week / (series.unit or 1)
        found["change"] = round(float(np.log((coming + 1) / (last + 1))), 3)
    if guide is not None:
        week, now = len(weeks) - 1, len(guide.dips) - len(guide.logs) - 1
        near = np.arange(max(-2, -now), len(weeks) + 1)
        weight, dip = guide.in_median[week], guide.dips[now + week + 1] - guide.dips[now]
        pulls["groups"] = (1 - weight) * pulls.get("groups", 0) + weight * guide.of_groups[week]
        pulls["season"] = weight * guide.of_season[week] + dip
        found |= {"years": round(guide.years, 2), "gain": round(guide.gain, 3)}
        found["dips"] = (guide.last + 7 * near[guide.dips[now + near] < 0]).tolist()
    return found | {"pulls": {name: round(float(size), 3) for name, size in pulls.items()}}
