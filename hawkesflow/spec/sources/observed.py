"""The data that a source was made from, as the attribute that a sweep keeps for its plots."""

import json
from typing import Any

import numpy as np

from hawkesflow.spec.sources.stores import SourceStore
from hawkesflow.store.variables.kinds import INVERSION, kind_of
from hawkesflow.store.variables.meaning import count_in


def observed_of(source: SourceStore) -> str | None:
    """JSON. For each series: `day`, `count` as a mean a day, and the days that it is `smoothed`."""
    if not kind_of(source).is_estimate or "spec" not in source.attrs:
        return None
    data, found = source.dataset, dict[str, Any]()
    if kind_of(source) is INVERSION:
        columns = {"detected": "detections", "deaths": "deaths"}
    else:
        columns = {name: f"{name}_observed" for name in source.attrs.get("series", ())}
        if not columns.keys() - {"detected"} and "detected_observed" not in data:
            columns = {"detected": "observed_count"}
    for name, variable in columns.items():
        if variable not in data:
            continue
        usual = source.attrs.get("period", 1) if variable == "observed_count" else 1
        lengths = "period_days" if variable == "observed_count" else f"{name}_period_days"
        days = 1 if count_in(data, name).is_level else data.get(lengths, usual)
        counts = (data[variable] / days).values
        known = ~np.isnan(counts)
        smooth = json.loads(source.attrs["spec"]).get("invert", {}).get("smooth", 1)
        found[name] = {
            "day": data["day"].values[known].tolist(),
            "count": counts[known].round(3).tolist(),
            "smoothed": smooth if variable == "detections" and smooth > 1 else 0,
        }
    return json.dumps(found)
