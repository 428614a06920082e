"""`hawkesflow fit`: estimate a model's parameters from detected cases or from outcomes."""

from functools import partial
from typing import TYPE_CHECKING, Any

from hawkesflow.cli.cluster_options import on_clusters
from hawkesflow.cli.options import OutOption, OverwriteOption, QuietOption, SetOption, SpecArgument
from hawkesflow.cli.output import Format, print_by_group, print_facts, show
from hawkesflow.cli.reading_options import ByOption, DataOption

if TYPE_CHECKING:
    import xarray as xr

    from hawkesflow.cluster.connection import Where


@on_clusters
def command(
    spec: SpecArgument,
    data: DataOption = None,
    by: ByOption = None,
    out: OutOption = "results",
    settings: SetOption = None,
    overwrite: OverwriteOption = False,
    quiet: QuietOption = False,
    *,
    place: "Where",
) -> None:
    """Estimate a model's parameters from cases, deaths or beds, and store the fit."""
    from hawkesflow.inference.fit.fit import run_fit
    from hawkesflow.inference.study import open_study
    from hawkesflow.spec.loader import parse_overrides
    from hawkesflow.store.stacks import is_stack, raise_if_any_failed
    from hawkesflow.store.writer import store_path

    overrides = parse_overrides(settings) | ({"data.by": by} if by else {})
    result = run_fit(open_study(spec, "fit", out, data, overrides, overwrite), place, not quiet)
    print_by_group(result, partial(_columns, has_paths=not is_stack(result)), Format.table)
    show()
    facts = [] if is_stack(result) else _facts(result)
    print_facts([*facts, ("Store", store_path(out, result.attrs["name"]))])
    raise_if_any_failed(result)


def _facts(fit: "xr.Dataset") -> list[tuple[str, str]]:
    from hawkesflow.query.fits import fitted_size
    from hawkesflow.query.wording import period_name, period_range, when_text
    from hawkesflow.store.stacks import origin_of
    from hawkesflow.store.variables.names import parse_name

    when = partial(when_text, origin=origin_of(fit))

    def with_band(name: str, form: str, word: str, day: float) -> str:
        one = fit.sel(day=day)
        value = fitted_size(one) if name == "infected_mean" else float(one[name])
        text = f"{value:{form}} {word} {when(day)}"
        if (band := parse_name(name).beside("_band")) not in fit:
            return text
        low, *_, high = fit[band].sel(day=day).values
        return f"{text} (90%: {low:{form}} to {high:{form}})"

    names = fit.attrs["series"]
    first = "observed_total" if "observed_total" in fit else "observed_count"
    own = fit.get(f"{names[0]}_observed_by_group")
    known = fit[first].notnull() if own is None else own.notnull().any("group")
    days, last, period = fit["day"].values[known], fit.attrs["last_day"], period_name(fit)
    lengths = " to ".join(map(str, dict.fromkeys(period_range(fit))))
    data = f"{len(days)} {f'periods of {lengths} days' if period == 'period' else f'{period}s'}"
    data += f" from {when(days[0])}" + f", of {', '.join(names)}" * (names != ["detected"])
    data += "" if own is None else f", in {int(own.notnull().any('day').sum())} groups"
    what = "detected cases" if names[0] == "detected" else names[0]
    numbers = (with_band("reproduction_number", ".2f", "on", day) for day in (days[0], last))
    return [
        ("Data", data),
        ("RMSE", f"{fit.rmse:,.1f} in {'cumulative ' * ('observed_total' in fit)}{what}"),
        ("Infections", with_band("infected_mean", ",.0f", "by", last)),
        ("R", ", and ".join(numbers)),
        ("Generation time", fit.attrs["generation_time"]),
    ]


def _columns(fit: "xr.Dataset", has_paths: bool) -> dict[str, Any]:
    from hawkesflow.inference.fit.bootstrap import quantiles
    from hawkesflow.query.tables import flag_texts

    columns = {name: fit[name].values for name in ("parameter", *["path"] * has_paths, "estimate")}
    if "draws" in fit:
        columns["5%"], columns["95%"] = quantiles(fit["draws"].values.T, [0.05, 0.95])
    return columns | {"flags": flag_texts(fit["parameter_flag"])}
