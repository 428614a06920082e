"""What each forecast of a spec rests on: its group's model, and the rows known on its date."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hawkesflow.data.as_known import ReportHistory
from hawkesflow.data.groups.labels import match_groups, why_unmatched
from hawkesflow.errors import InputError
from hawkesflow.inference.columns import SpecColumns
from hawkesflow.inference.forecast import generation_times
from hawkesflow.inference.forecast.group_doses import with_shared_doses
from hawkesflow.inference.forecast.hub_rounds import Deadline
from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.results import ForecastQuestion, answer
from hawkesflow.inference.forecast.totals import TOTAL, no_total, total
from hawkesflow.inference.forecast.trends import shared_trend
from hawkesflow.inference.forecast.units import with_units
from hawkesflow.inference.forecast.weekly.guides import guides_of
from hawkesflow.inference.stored_work import Labels, StudyTask, fingerprint
from hawkesflow.inference.study import Study
from hawkesflow.model.capacity import capacities_of
from hawkesflow.model.counts import counts_of
from hawkesflow.model.outcomes import SOURCES
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.sections.forecast import Dates, Forecast
from hawkesflow.spec.table_files import read_model

_GIVEN = ("kernel", "detection", "population", "outcomes")
# Data that end this many days before the others, or before the forecast's date, are old.
_OLD = 10


class GroupRows(NamedTuple):
    """A group's rows and its model, which serve all dates."""

    columns: SpecColumns
    histories: dict[str, ReportHistory]
    disease: GivenDisease
    attrs: dict[str, Any]
    deadlines: Mapping[int, Deadline] = {}  # by the day of a hub's round


def forecast_model(study: Study, settings: Forecast) -> Model:
    """The parts of the spec's model that a forecast takes as given, checked against the rest."""
    document, tree = study.document, study.document.get(("model",))
    if not isinstance(tree, dict) or tree.get("kernel") is None:
        example = "{type: gamma, mean: 4.8, sd: 2.3}"
        raise document.error(("model", "kernel"), f"is missing. Add one, such as {example}.")
    tree = {key: value for key, value in tree.items() if key not in ("modulation", "rules")}
    # Groups that are not joined need no sizes, and may differ only in their capacity.
    is_sizeless = _has_sizeless_groups(tree)
    stand_ins = {"immigrants": {"count": 0}} | ({"population": 1} if is_sizeless else {})
    whole = document.tree | {"model": tree | stand_ins}
    model = read_model(Document(whole, document.places), study.origin)
    model = model.model_copy(update={"population": None}) if is_sizeless else model
    for name in study.data.series:
        if name not in (*SOURCES, *model.outcome_names):
            problem = f"is no outcome of the model. Add model.outcomes.{name}, with its delay."
            raise document.error(("data", name), problem)
    if model.groups and study.data.by is None:
        raise document.error(("data", "by"), "is missing. Name the column of the model's groups.")
    if settings.total and study.data.by is None:
        mend = "Name their column with --by (data.by in a spec), or remove it."
        raise document.error(("forecast", "total"), f"adds up groups, and there are none. {mend}")
    for key in ("mean", "sd"):
        error = getattr(settings, f"{key}_error")
        given = [getattr(each.kernel, key, None) or 0 for each in model.members()]
        if error and error >= min(given):
            mend = f"the kernel has no `{key}`. Use a gamma with mean and sd"
            mend = f"it must be less than the {key} itself, {min(given):g}" if all(given) else mend
            raise document.error(("forecast", f"{key}_error"), f"is {error:g}, but {mend}.")
    return model


def _has_sizeless_groups(tree: Mapping[str, Any]) -> bool:
    if not isinstance(groups := tree.get("groups"), dict) or tree.get("population"):
        return False
    parts = ("kernel", "detection", "outcomes")
    return all(
        isinstance(each, dict | None) and all(str(key).startswith(parts) for key in each or ())
        for each in groups.values()
    )


def group_of(study: Study, label: str | None, model: Model, settings: Forecast) -> GroupRows:
    """The whole of the data, or one value of `by` with the model's group of that name."""
    number, notes = 0, []
    if model.groups and label is not None:
        names = list(model.groups)
        if label not in (matched := match_groups([label], names)):
            raise InputError(why_unmatched(label, names))
        number = names.index(matched[label])
    elif label is not None and model.population is not None:
        notes.append("every group has the whole population. Give each its own, in model.groups.")
    for name in model.outcomes or () if label is not None else ():
        if (capacities := capacities_of(model, name)).whole and not capacities.by_group:
            notes.append(
                f"every group has the whole capacity of `{name}`. Give each its own, in "
                "model.groups or as --capacity GROUP=BEDS."
            )
    people = with_shared_doses(model, number)
    member = model.members()[number].model_copy(update={"population": people})
    for name, outcome in (member.outcomes or {}).items():
        if outcome.protection and not (people and people.vaccination):
            notes.append(f"the `protection` of `{name}` does nothing without a `vaccination`.")
    own = study.columns if label is None else study.columns.of_group(label)
    errors = settings.mean_error, settings.sd_error
    kernels = generation_times.alternatives(member.kernel, *errors)
    parts = {key: part for key in _GIVEN if (part := getattr(member, key)) is not None}
    attrs = {
        "model": Model.model_validate({"immigrants": {"count": 0}, **parts}).model_dump_json(),
        "generation_time": generation_times.described(member.kernel, *errors),
        "warnings": notes,
    }
    disease = GivenDisease(
        member.kernel, member.outcomes or {}, member.detection, member.population, kernels
    )
    return GroupRows(own, {name: own.history(name) for name in own.data.series}, disease, attrs)


def series_as_of(group: GroupRows, day: int | None) -> dict[str, KnownSeries]:
    found, counts = {}, counts_of({"outcomes": group.disease.outcomes})
    deadline = None if day is None else group.deadlines.get(day)
    for name, history in group.histories.items():
        with group.columns.errors_at(name):
            found[name] = KnownSeries(
                *history.as_of(deadline.day_for(history) if deadline else day)
            )
        if counts[name].is_level:
            found[name] = KnownSeries(found[name].counts, level_of=counts[name].of)
    return found


def questions_as_of(
    groups: Mapping[Any, GroupRows | InputError], day: int | None, settings: Forecast
) -> dict[Any, ForecastQuestion | InputError]:
    """One for each group, or else why it has none. Groups learn from the trend that they share."""
    found: dict[Any, ForecastQuestion | InputError] = {}
    for label, group in groups.items():
        try:
            if isinstance(group, InputError):
                raise group
            found[label] = ForecastQuestion(
                series_as_of(group, day), group.disease, settings, None, group.attrs
            )
        except InputError as error:
            found[label] = error
    asked = {label: each for label, each in found.items() if isinstance(each, ForecastQuestion)}
    if asked:
        data = next(each for each in groups.values() if isinstance(each, GroupRows)).columns.data
        columns = {name: str(each.column) for name, each in data.series.items()}
        sized = with_units([each.series for each in asked.values()], columns, settings.whole)
        asked = {k: q._replace(series=s) for (k, q), s in zip(asked.items(), sized, strict=True)}
    lasts = {k: max(s.counts.end[-1] for s in each.series.values()) for k, each in asked.items()}
    latest = max(lasts.values(), default=0)
    peers = shared_trend([each.series for k, each in asked.items() if lasts[k] > latest - 7])
    guides = guides_of({k: q.series for k, q in asked.items()}, settings.weeks, settings.season)
    for label, question in asked.items():
        counts, notes = next(iter(question.series.values())).counts, []
        if (age := (latest if day is None else day) - lasts[label]) >= _OLD + counts.period:
            later = "the other groups'" if day is None else "the forecast's date"
            notes.append(
                f"the data end on {counts.show(np.array([lasts[label]]))}, {age:g} days "
                f"before {later}. The coming weeks are counted from their end."
            )
        attrs = question.attrs | {"warnings": [*question.attrs["warnings"], *notes]}
        found[label] = question._replace(
            peers=peers if lasts[label] > latest - 7 else None,
            attrs=attrs,
            group=label if len(groups) > 1 else None,
            guides=guides[label],
        )
    return found


def tasks_of(
    groups: Mapping[Any, GroupRows | InputError], model: Model, settings: Forecast, labels: Labels
) -> Iterator[StudyTask]:
    """Those of some groups and dates, as if no others were asked for. Dates are read one by one."""
    days, wanted = labels.get("as_of", []), labels.get("group", [None])
    groups = {label: groups[label] for label in wanted if label in groups}
    dates = tuple(Dates.model_construct(start=day, stop=day) for day in days)
    draws = settings.model_copy(update={"as_of": dates}).draws_kept
    settings = settings.model_copy(update={"as_of": None, "draws": draws})
    for day in days or [None]:
        date = {"as_of": day} if len(days) > 1 else {}
        found = questions_as_of(groups, day, settings)
        for label, asked in found.items():
            at = date | ({} if label is None else {"group": label})
            if isinstance(asked, InputError):
                yield StudyTask(at, asked)
            else:
                yield StudyTask(at, partial(answer, asked), _fingerprint(asked))
        if settings.total and TOTAL in wanted:
            yield _total_task(date | {"group": TOTAL}, found, model)


def _total_task(at: dict[str, Any], found: Mapping[str, Any], model: Model) -> StudyTask:
    for label, asked in found.items():
        if isinstance(asked, InputError):
            return StudyTask(at, no_total(label, asked))
    mark = fingerprint(list(map(_fingerprint, found.values())), model.model_dump_json())
    return StudyTask(at, partial(total, found, model), mark)


def _fingerprint(question: ForecastQuestion) -> str:
    """The file's name and its later rows play no part, so a newer download extends a backtest."""
    data: list[Any] = [
        (name, each.counts.origin, each.counts.begin, each.counts.end, each.counts.count, each[1:2])
        for name, each in question.series.items()
    ]
    every = [each.counts for each in question.series.values()]
    data += [(each.true_zeros, each.imports) for each in every if each.true_zeros or each.imports]
    settings = question.settings.model_dump(exclude={"as_of", "rounds", "total"})
    units = [(each.unit, each.whole) for each in question.series.values()]
    learnt = units, question.peers, question.guides
    return fingerprint(data, question.attrs["model"], settings, learnt, question.group)
