"""The store that a spec starts `from`: a fit, an inversion, a forecast or an outbreak."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkesflow.errors import InputError
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.spec.paths import changed
from hawkesflow.spec.sources.choice import From
from hawkesflow.spec.sources.futures import OUTGROWN
from hawkesflow.spec.sources.outbreaks import drawn_chains, estimated_chains
from hawkesflow.store.folder import Folder
from hawkesflow.store.swap import ROOT, storage_errors, whole_version
from hawkesflow.store.variables.kinds import FORECAST, OUTBREAK, kind_of
from hawkesflow.store.variables.meaning import count_in

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Draw:
    """One epidemic that could have given the data. Two are equal if their `digest` is."""

    settings: dict[str, Any] = field(compare=False)  # by path: where it differs from the estimate
    infections: Array | None = field(compare=False)  # by day from the start; None if solved for
    digest: str
    listed: Array | None = field(default=None, compare=False)  # an outbreak's cases, one by one

    @classmethod
    def of(cls, settings: dict[str, Any], infections: Array | None = None) -> "Draw":
        text = json.dumps([settings, infections], sort_keys=True, default=np.ndarray.tolist)
        return cls(settings, infections, hashlib.sha256(text.encode()).hexdigest())

    @classmethod
    def of_cases(cls, settings: dict[str, Any], listed: Array) -> "Draw":
        # Rounded, since the last bits of a gamma's share differ between machines.
        text = json.dumps(settings, sort_keys=True).encode() + listed.round(8).tobytes()
        return cls(settings, None, hashlib.sha256(text).hexdigest(), listed)


@dataclass(frozen=True, eq=False)
class SourceStore:
    """`chosen` is the one result that is meant, in a store of several groups or dates."""

    store: Folder
    choice: From
    attrs: dict[str, Any]
    chosen: "xr.Dataset | None" = None

    @property
    def is_forecast(self) -> bool:
        return kind_of(self) is FORECAST

    @property
    def is_outbreak(self) -> bool:
        return kind_of(self) is OUTBREAK

    @property
    def is_unchanged(self) -> bool:
        """Whether μ keeps its last measured value, and the infections end where that is."""
        return self.is_forecast and self.choice.future != "expected"

    def with_future(self, default: str) -> "SourceStore":
        """A forecast's, with its future settled."""
        future = (self.choice.future or default) if self.is_forecast else None
        return replace(self, choice=self.choice.model_copy(update={"future": future}))

    @cached_property
    def dataset(self) -> "xr.Dataset":
        return _opened(self.store) if self.chosen is None else self.chosen

    @cached_property
    def time(self) -> dict[str, Any]:
        time = {key: each for key, each in _plain(self.attrs["time"]).items() if each is not None}
        if self.is_forecast:
            time |= {"start": float(self._days[0] - 1), "end": float(self._days[-1])}
        return time

    @property
    def first_day(self) -> float:
        """The data say nothing of earlier days."""
        return float(self.attrs.get("first_day", self.time["start"]))

    @property
    def last_day(self) -> float:
        """The data's last day."""
        return float(self.attrs.get("last_day", self.time.get("end", self.time["start"])))

    @property
    def last_seen(self) -> float:
        """The last day whose infections the data show."""
        return float(self.attrs.get("last_seen", self.last_day))

    @cached_property
    def model(self) -> dict[str, Any]:
        """The dump of its model. A forecast's has the median of the draws' curves."""
        if not self.is_forecast:
            return _plain(self.attrs["model"])
        steps = {"type": "piecewise", "interpolation": "step"}
        medians = {
            path: steps | {"points": np.median(points, axis=0).tolist()}
            for path, points in self._points.items()
        }
        return changed(self._assumed, medians).model_dump(mode="json")

    @property
    def cautions(self) -> list[str]:
        """All that its maker was warned of, and what a sweep from it must know besides."""
        told = [*(self.attrs.get("cautions") or ()), *(self.attrs.get("warnings") or ())]
        sentences = dict.fromkeys(each.removesuffix(".") for each in told if OUTGROWN not in each)
        return [f"{self.store.name}: {each}." for each in sentences]

    @property
    def draw_count(self) -> int:
        name = "infections_draws" if self.is_forecast else "draws"
        return self.dataset[name].sizes["draw"] if name in self.dataset else 0

    @cached_property
    def estimate(self) -> Draw:
        """What stands for the source in a sweep without draws."""
        if self.is_outbreak:
            return Draw.of_cases(*estimated_chains(self.dataset))
        if not self.is_forecast:
            return Draw.of({})
        return Draw.of({}, np.median(self._curves("infections"), axis=0))

    @cached_property
    def levels(self) -> dict[str, tuple[Array, Array]]:
        """The days and values of each level that a forecast had as data, with its gaps filled."""
        found = {}
        for name in self.attrs.get("series", ()) if self.is_forecast else ():
            if count_in(self.dataset, name).is_level:
                median = self.dataset[f"{name}_band"].sel(quantile=0.5).values
                known = np.isfinite(median) & (self._days <= self.last_day)
                found[name] = self._days[known], median[known]
        return found

    def draws(self, count: int) -> tuple[Draw, ...]:
        if self.is_outbreak:
            return tuple(Draw.of_cases(*each) for each in drawn_chains(self.dataset, count))
        if not self.is_forecast:
            paths = [str(path) for path in self.dataset["path"].values]
            rows = self.dataset["draws"].transpose("draw", "parameter").values[:count].tolist()
            return tuple(Draw.of(dict(zip(paths, row, strict=True))) for row in rows)
        own, found = self.model["kernel"], []
        kernels = json.loads(self.attrs.get("kernels", "[]")) or [own]
        for number, infections in enumerate(self._curves("infections")[:count]):
            settings: dict[str, Any] = {
                f"{path}.points": each[number] for path, each in self._points.items()
            }
            kernel = kernels[number % len(kernels)]
            if kernel["type"] == own["type"]:
                settings |= {f"kernel.{key}": kernel[key] for key in own if kernel[key] != own[key]}
            else:
                settings["kernel"] = kernel
            found.append(Draw.of(settings, infections))
        return tuple(found)

    @cached_property
    def _days(self) -> Array:
        return self.dataset["day"].values.astype(float)

    def _curves(self, name: str) -> Array:
        """By draw and day, on the days that the future takes from the store."""
        curves = self.dataset[f"{name}_draws"].transpose("draw", "day").values
        return curves[:, self._days <= self.last_seen] if self.is_unchanged else curves

    def _drift(self, name: str, delay: float) -> Array:
        """In the unchanged future, it stays what the outcome's last count showed.

        With beds as data it wanders even then, and the forecast has kept those draws too.
        """
        if self.is_unchanged and (own := f"{name}_drift_draws_unchanged") in self.dataset:
            return self.dataset[own].transpose("draw", "day").values
        drift = self.dataset[f"{name}_drift_draws"].transpose("draw", "day").values
        if not self.is_unchanged:
            return drift
        counts = [c for c in self.attrs["series"] if count_in(self.dataset, c).of == name]
        observed = self.dataset[f"{name if name in counts else counts[0]}_observed"]
        last = np.flatnonzero(observed.notnull())[-1] - round(delay)
        return drift[:, np.arange(len(self._days)).clip(max=max(last, 0))]

    @cached_property
    def _assumed(self) -> Model:
        """The model that a forecast was given. Its draws have all the past's cases."""
        return Model.model_validate(_plain(self.attrs["model"]))

    @cached_property
    def _points(self) -> dict[str, Array]:
        """By path and draw, the steps of μ and of each probability that drifts."""
        days, levels = self._days, {"modulation": self._curves("modulation")}
        for name, outcome in (self._assumed.outcomes or {}).items():
            if f"{name}_drift_draws" in self.dataset:
                drift = self._drift(name, outcome.delay.expectation())
                if (drift != 1).any():
                    chances = drift * outcome.probability(days - 0.5)
                    levels[f"outcomes.{name}.probability"] = chances.clip(max=1)
        points = {}
        for path, values in levels.items():
            # Before the data, μ only makes up for the infections that the days leave out.
            own = days[: values.shape[1]]
            kept = own >= (self.first_day if path == "modulation" else -np.inf)
            points[path] = np.stack(np.broadcast_arrays(own[kept] - 1, values[:, kept]), axis=-1)
        return points


def open_source(candidates: Sequence[Folder], choice: From) -> SourceStore:
    """The first of the folders that is a store. An InputError goes on from the word `from`."""
    for store in candidates:
        with storage_errors(store):
            root = whole_version(store).read(ROOT)
        if root:
            break
    else:
        raise InputError(
            f"names {candidates[0]}, but there is no store there. Make it with `hawkesflow fit`, "
            "`hawkesflow invert` or `hawkesflow forecast`, or mend the path."
        )
    try:
        attrs, chosen = dict(json.loads(root)["attributes"]), None
        if "results" in attrs or choice.group is not None or choice.as_of is not None:
            chosen = _chosen(store, choice)
            attrs = chosen.attrs
        source = SourceStore(store, choice, attrs, chosen)
        has_model = kind_of(source).is_source and _plain(attrs["model"]) and _plain(attrs["time"])
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        has_model = False
    if not has_model:
        mend = "Name the store of a fit, an inversion or a forecast."
        raise InputError(f"names {store}, which holds no model. {mend}")
    if choice.future is not None and not source.is_forecast:
        raise InputError(
            f"names {store}, which is no forecast and has one future. Remove `future`."
        )
    if "total_of" in attrs:
        mend = "Choose one of them, or forecast their summed counts with --sum in place of --by."
        raise InputError(f"names the total of {store}, whose groups each have their own μ. {mend}")
    if source.is_forecast and not source.draw_count:
        mend = "Forecast again, with forecast.draws at 100."
        raise InputError(f"names {store}, a forecast that kept no draws. {mend}")
    return source


def _chosen(store: Folder, choice: From) -> "xr.Dataset":
    from hawkesflow.store.stacks import result_of

    dataset = _opened(store)
    try:
        return result_of(dataset, choice.group, choice.as_of)
    except InputError as error:
        how = " Write `from: {path: ..., group: NAME}`, or --set from.group=NAME."
        is_open = choice.group is None and "group" in dataset.dims
        raise InputError(f"names {store}. {error}{how * is_open}") from None


def _opened(store: Folder) -> "xr.Dataset":
    from hawkesflow.store.reader import open as open_store

    return open_store(store.url)


def _plain(value: Any) -> dict[str, Any]:
    return dict(json.loads(value) if isinstance(value, str) else value)
