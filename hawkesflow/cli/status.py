"""`hawkesflow status`: how far a store has come, and what went wrong in it."""

from typing import TYPE_CHECKING

from hawkesflow.cli.options import StoreArgument
from hawkesflow.cli.output import print_facts, print_rows, show
from hawkesflow.text import counted

if TYPE_CHECKING:
    import xarray as xr

    from hawkesflow.store.folder import Folder
    from hawkesflow.store.ledger import Tally

_MESSAGES = 50


def command(store: StoreArgument) -> None:
    """Show a store's progress, and the points that failed with their errors."""
    from hawkesflow.store.folder import Folder
    from hawkesflow.store.ledger import read_ledger
    from hawkesflow.store.reader import existing
    from hawkesflow.store.reader import open as open_store
    from hawkesflow.store.skeleton import read_plan
    from hawkesflow.store.swap import storage_errors
    from hawkesflow.store.variables.kinds import kind_of

    folder = Folder.at(store)
    with storage_errors(folder):
        if _print_if_unwritten(folder):
            return
    dataset = open_store(store)
    facts: list[tuple[str, object]] = [("Store", folder), ("Kind", kind_of(dataset).name)]
    with storage_errors(folder):
        whole = existing(folder)
        if (plan := read_plan(whole)) is None:
            _require_files(whole)
            print_facts([*facts, *_stored_status(dataset)])
            _print_trouble(dataset)
            return
        ledger = read_ledger(whole, plan.layout)
        counts, tasks = ledger.counts(), plan.layout.task_count()
        facts += [
            ("Points", _by_status(counts)),
            (
                "Tasks",
                f"{len(ledger.finished):,} of {tasks:,} ({len(ledger.finished) / tasks:.0%})",
            ),
            *_activity(folder, is_finished=not counts["pending"] and not counts["failed"]),
        ]
    print_facts(facts)
    _print_messages(dataset, "error", ledger.errors)
    _print_messages(dataset, "warning", ledger.warnings)


def _print_if_unwritten(store: "Folder") -> bool:
    """Say how far groups, dates or a search have come, if their store is yet to be written."""
    from hawkesflow.policy.trials import journals, read_journal
    from hawkesflow.store.locks import running_holder
    from hawkesflow.store.swap import ROOT, saved_results, workshop

    try:
        saved = 0 if store.is_zip else len(saved_results(store).names())
        begun = [] if saved or store.is_zip or store.read(ROOT) else journals(store)
    except PermissionError:
        return False
    done = [("Tasks", f"{saved:,} new ones are done")] if saved else []
    done += [("Search", f"{counted(len(read_journal(each)), 'trial')} done") for each in begun]
    if done:
        holder = running_holder(workshop(store))
        again = "the same command" if saved else "its spec again"
        state = f"in use by {holder}" if holder else f"unfinished: run {again} to go on"
        print_facts([("Store", store), *done, ("State", state)])
    return bool(done) and not store.read(ROOT)


def _print_trouble(dataset: "xr.Dataset") -> None:
    """The groups and dates that failed, and the warnings of the latest date."""
    from hawkesflow.store.stacks import errors_of, is_stack

    if is_stack(dataset):
        for title, lines in (
            ("failed", errors_of(dataset)),
            ("warning", dataset.attrs["warnings"]),
        ):
            for line in lines:
                show(f"{title}: {line}")


def _by_status(counts: dict[str, int]) -> str:
    order = ("done", "capped", "failed", "pending")
    return f"{sum(counts.values()):,}: " + ", ".join(f"{counts[name]:,} {name}" for name in order)


def _require_files(store: "Folder") -> None:
    """A store with no tasks cannot be unfinished, so a file that it lacks is an error."""
    from hawkesflow.store.checked_files import BadFile
    from hawkesflow.store.checksums import MANIFEST, unseal
    from hawkesflow.store.ledger import found_sizes

    expected = unseal(store.read(MANIFEST)) or {}
    values = {key: each for key, each in expected.items() if not key.endswith("zarr.json")}
    for key in sorted(values.keys() - found_sizes(store, values).keys()):
        raise BadFile(str(store), key, is_missing=store.read(key, 0, 1) is None)


def _stored_status(dataset: "xr.Dataset") -> list[tuple[str, object]]:
    """Fits and exported selections have no receipts."""
    from hawkesflow.store.variables.registry import STATUSES

    if "trial_flag" in dataset:
        return [("State", f"complete, with {dataset.sizes['trial']:,} trials")]
    if "status" not in dataset:
        return [("State", "complete")]
    codes = dataset["status"].values
    return [("Points", _by_status({s: int((codes == n).sum()) for n, s in enumerate(STATUSES)}))]


def _activity(store: "Folder", is_finished: bool) -> list[tuple[str, object]]:
    from hawkesflow.store.ledger import read_ledger
    from hawkesflow.store.locks import running_holder
    from hawkesflow.store.skeleton import read_plan
    from hawkesflow.store.swap import drafts, workshop

    state = "complete" if is_finished else "unfinished: run its spec again to go on"
    try:
        holder = running_holder(workshop(store))
    except PermissionError:
        # A web server, or a bucket that cannot be listed.
        return [("State", state)]
    facts: list[tuple[str, object]] = [("State", f"in use by {holder}" if holder else state)]
    for draft in drafts(store):
        if (plan := read_plan(draft)) is not None:
            done = len(read_ledger(draft, plan.layout).finished)
            title = "Extension" if "-extend-" in draft.name else "Replacement"
            facts.append((title, f"{done:,} of {plan.layout.task_count():,} tasks, in {draft}"))
    return facts


def _print_messages(dataset: "xr.Dataset", title: str, tallies: dict[str, "Tally"]) -> None:
    if not tallies:
        return
    axes, rows = dataset["status"].dims, []
    for message, tally in sorted(tallies.items(), key=lambda pair: pair[1].first)[:_MESSAGES]:
        place = (f"{a}={dataset[a].values[n]}" for a, n in zip(axes, tally.first, strict=True))
        rows.append((tally.points, ", ".join(place) or "-", message))
    show()
    print_rows(["points", "first at", title], rows)
    if len(tallies) > _MESSAGES:
        show(f"... and at least {len(tallies) - _MESSAGES:,} other messages.")
