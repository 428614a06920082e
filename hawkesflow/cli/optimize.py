"""`hawkesflow optimize`: search for the best policy, and print what was found."""

from typing import TYPE_CHECKING

from hawkesflow.cli.cluster_options import on_clusters
from hawkesflow.cli.options import OutOption, OverwriteOption, QuietOption, SetOption, SpecArgument
from hawkesflow.cli.output import print_facts, print_rows, show
from hawkesflow.text import counted, duration_text, say

if TYPE_CHECKING:
    import pandas as pd

    from hawkesflow.cluster.connection import Where
    from hawkesflow.spec.document import Document
    from hawkesflow.sweep.cost import Cost

_STATES = {
    "new": "new",
    "begun": "begun: the search goes on where it was",
    "complete": "complete: there is nothing to compute",
    "other": "exists: it needs --overwrite",
}


@on_clusters
def command(
    spec: SpecArgument,
    out: OutOption = "results",
    settings: SetOption = None,
    overwrite: OverwriteOption = False,
    quiet: QuietOption = False,
    *,
    place: "Where",
) -> None:
    """Search for the parameters that best meet a spec's aims and constraints."""
    from hawkesflow.policy import summary
    from hawkesflow.policy.optimize import find_best, require_success
    from hawkesflow.policy.problem import problem_of
    from hawkesflow.spec.loader import load, parse_overrides
    from hawkesflow.store.writer import store_path
    from hawkesflow.sweep.run import Options

    problem = problem_of(load(spec, parse_overrides(settings), out, overwrite))
    store = store_path(out, problem.experiment.name)
    result = find_best(problem, store, Options(place, overwrite, progress=not quiet))
    _print(result.attrs["verdict"], summary.parameter_table(result))
    _print(*summary.figure_table(result))
    if summary.has_front(result):
        _print(*summary.front_table(result), keys=len(problem.levers))
    print_facts([("Store", store)])
    require_success(result, store)


def _print(caption: str, table: "pd.DataFrame", keys: int = 0) -> None:
    from hawkesflow.query.wording import rounded

    rows = table.itertuples(index=False, name=None)
    show(f"{caption}\n")
    print_rows(list(table.columns), ([*r[:keys], *map(rounded, r[keys:])] for r in rows))
    show()


def time_text(cost: "Cost", cores: int) -> str:
    wall, work = duration_text(cost.wall_seconds(cores)), duration_text(cost.seconds)
    return f"about {wall} with {counted(cores, 'worker')} ({work} of work in all)"


def check(document: "Document", out: str, workers: int | None) -> None:
    """What `hawkesflow check` says of a spec with `optimize`."""
    from hawkesflow.cluster.connection import local_workers
    from hawkesflow.policy.cost import predict_search
    from hawkesflow.policy.optimize import state_of
    from hawkesflow.policy.problem import problem_of
    from hawkesflow.store.writer import store_path

    problem = problem_of(document)
    store, most = store_path(out, problem.experiment.name), problem.settings.most_trials
    size, tasks, cost = predict_search(problem)
    cores, simulate = max(1, local_workers(workers, tasks)), problem.work.simulate
    each = counted(simulate.replicates, "run") if simulate else "the solver"
    if problem.experiment.grid.axes:
        each += f", for each of {counted(problem.experiment.grid.size, 'draw')}"
    print_facts(
        [
            ("Store", f"{store} ({_STATES[state_of(problem, store)]})"),
            ("Goal", problem.goal),
            ("Parameters", ", ".join(problem.levers)),
            ("Trials", f"at most {most:,}, in generations of {size}"),
            ("A trial", each),
            ("Time", f"up to {time_text(cost, cores)}"),
        ]
    )
    for message in cost.errors[:5]:
        say(f"warning: a trial failed: {message}")
