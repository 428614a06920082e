"""What a forecast of a new outbreak says of its end, and why its draws are a branching process."""

import json
from collections.abc import Sequence

import xarray as xr

from hawkesflow.query.forecasts.levels import chance_text
from hawkesflow.store.variables.registry import UNCHANGED
from hawkesflow.text import counted


def is_new(forecast: xr.Dataset) -> bool:
    """In a store of groups or dates, the others have NaN."""
    return "die_out_probability" in forecast and bool(forecast["die_out_probability"].notnull())


def dying_out(forecast: xr.Dataset) -> str:
    return chance_text(float(forecast["die_out_probability"])) if is_new(forecast) else ""


def chances_of_none(forecast: xr.Dataset, name: str) -> list[str]:
    """By week, in the expected future. Empty for a level, or an epidemic that is not new."""
    if not is_new(forecast) or f"{name}_weekly_none" not in forecast:
        return [""] * forecast.sizes["horizon"]
    return list(map(chance_text, forecast[f"{name}_weekly_none"].values))


def ending_facts(forecast: xr.Dataset) -> list[tuple[str, str]]:
    if not is_new(forecast):
        return []
    name, day = forecast.attrs["series"][0], forecast.attrs["last_day"]
    over = chance_text(float(forecast["extinction_probability" + UNCHANGED].sel(day=day)))
    ever = f"{dying_out(forecast)} if nothing changes and no more cases are imported"
    return [
        ("Chance of dying out", f"{ever}; {over} that the last infection is past"),
        ("Chance of none", f"{chances_of_none(forecast, name)[0]} for next week's {name}"),
    ]


def basis_facts(forecasts: Sequence[xr.Dataset]) -> list[tuple[str, str]]:
    return _branching_facts(forecasts) + _import_facts(forecasts)


def _import_facts(forecasts: Sequence[xr.Dataset]) -> list[tuple[str, str]]:
    models = (json.loads(each.attrs["model"]) for each in forecasts if "total_of" not in each.attrs)
    imports = 7 * sum((each["immigrants"].get("rate") or {}).get("value", 0) for each in models)
    text = f"{imports:,.1f} infections a week go on coming, as they did lately"
    return [("From outside", text)] * (imports >= 0.05)


def _branching_facts(forecasts: Sequence[xr.Dataset]) -> list[tuple[str, str]]:
    every = [json.loads(f.attrs["first_weeks"]) for f in forecasts if "first_weeks" in f.attrs]
    if not every:
        return []
    first = every[0]
    if len(forecasts) > 1:
        where = f"in {counted(len(every), 'group')} with few cases, few generations or imports"
        method = f"{where}, draws follow a branching process, and can die out"
    else:
        share = "the" if first["share"] >= 0.995 else f"{chance_text(first['share'])} of the"
        method = f"{first['reason']}, so {share} draws follow a branching process, and can die out"
    sizes = ", ".join(dict.fromkeys(f"{each['dispersion']:.3g}" for each in every))
    return [
        ("New outbreak", method),
        ("Dispersion", sizes + " by default (--dispersion)" * first["is_default"]),
    ]
