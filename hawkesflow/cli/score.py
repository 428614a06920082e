"""`hawkesflow score`: how well a backtest's forecasts did."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from hawkesflow.cli import selection_options
from hawkesflow.cli.hub_options import TargetOption, TaskIdOption, task_ids
from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import Format, print_rows, show, warnings_last

if TYPE_CHECKING:
    import pandas as pd

# Each column's title, and how its numbers are written.
_SHOWN = {
    "forecasts": ("weeks", "{:,}"),
    "wis": ("WIS", "{:,.1f}"),
    "flat_wis": ("flat's WIS", "{:,.1f}"),
    "model_wis": ("its WIS", "{:,.1f}"),
    "ratio": ("ratio", "{:.2f}"),
    "log_ratio": ("ratio of logs", "{:.2f}"),
    "coverage_50": ("in 50%", "{:.0%}"),
    "coverage_95": ("in 95%", "{:.0%}"),
    "flat_coverage_95": ("in flat's 95%", "{:.0%}"),
    "model_coverage_95": ("in its 95%", "{:.0%}"),
}


def command(
    store: StoreArgument,
    by: Annotated[
        str, Option(help="A row for each horizon, group, as_of or model. Join them with commas.")
    ] = "horizon",
    where: selection_options.Conditions = None,
    against: Annotated[
        str | None, Option(metavar="HUB", help="Compare with the models in this hub's folder.")
    ] = None,
    model: Annotated[
        list[str] | None, Option(metavar="TEAM-MODEL", help="Only this one. May be repeated.")
    ] = None,
    target: TargetOption = None,
    task_id: TaskIdOption = None,
    future: Annotated[str, Option(help="Which to score: expected or unchanged.")] = "expected",
    form: Annotated[Format, Option("--format", help="How to print.")] = Format.table,
) -> None:
    """Give a backtest's weighted interval score and coverage, beside a flat forecast or a hub."""
    from hawkesflow.query.forecasts.scores import scored_weeks, summed_up, to_score

    keys = selection_options.split_names([by])
    with warnings_last():
        dataset = selection_options.choose(store, where, None).everything()
        models = selection_options.split_names(model)
        dataset = to_score(dataset, future, keys)
        weeks = scored_weeks(dataset, against, models, target, task_ids(task_id))
        scores = summed_up(weeks, keys)
        if form != Format.table:
            print_rows(list(scores.columns), scores.itertuples(index=False), form)
            return
        if "group" in keys and "group" in weeks:
            weeks = weeks[weeks["group"].isin(to_score(dataset, future, [])["group"].values)]
        _print_table(scores, summed_up(weeks, []), [key for key in keys if key != "model"])
        show(f"\nThese are the scores of the {future} future.")
        if against is None:
            show("A ratio under 1 beats the flat forecast, which repeats the last week.")
        else:
            show("A ratio under 1 beats that model, on the weeks that both forecast.")
            show(f"What came is from {weeks.attrs['truth']}.")


def _print_table(scores: "pd.DataFrame", totals: "pd.DataFrame", keys: list[str]) -> None:
    from hawkesflow.query.forecasts.outlook import aligned

    first = [name for name in ("outcome", "model") if name in scores]
    shown, rows = {name: how for name, how in _SHOWN.items() if name in scores}, []
    for total in totals.to_dict("records"):
        own = scores[(scores[first] == [total[name] for name in first]).all(axis=1)]
        for row in (*(own.to_dict("records") if keys else ()), total):
            labels = [str(row.get(key, "all")).removesuffix(" 00:00:00") for key in (*first, *keys)]
            rows.append([*labels, *(_number(row[name], text) for name, (_, text) in shown.items())])
    titles = [*first, *keys, *(title for title, _ in shown.values())]
    print_rows(*aligned(titles, rows, len(first) + len(keys)))


def _number(value: float, text: str) -> str:
    """A share's score would round to 0.0."""
    if value != value:
        return "-"
    return f"{value:.2g}" if text == "{:,.1f}" and 0 < value < 0.95 else text.format(value)
