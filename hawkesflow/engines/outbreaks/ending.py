"""What the listed cases may still do: the chance that none of them infects again.

Ages are whole days, as if each onset came at the end of its day.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import gammainc, gammaincinv, logsumexp

from hawkesflow.engines.outbreaks.likelihood import DISPERSION, MEAN, R_AFTER, SD, R
from hawkesflow.engines.outbreaks.posterior import PARAMETERS, OutbreakDraws
from hawkesflow.model.fields import Array

_LONGEST = 2000


def values_of(names: Iterable[str], free: Array, fixed: Mapping[str, float]) -> Array:
    """All the parameters, from the `free` ones, which are last, and a `fixed` serial interval."""
    found = {**fixed, **dict(zip(names, free.T, strict=True))}
    found.setdefault("r_after", found["r"])
    return np.stack(np.broadcast_arrays(*(found[name] for name in PARAMETERS)), axis=-1)


def share_done(values: Array, age: Array) -> Array:
    """F: the share of serial intervals up to an age. `values` has the parameters last."""
    mean, sd = values[..., [MEAN]], values[..., [SD]]
    return gammainc((mean / sd) ** 2, np.maximum(age, 0) * mean / sd**2)


def expected_offspring(values: Array, done: Array, done_at_change: Array) -> Array:
    """A: of a case that has the share `done` of its serial interval behind it."""
    before = np.minimum(done, done_at_change)
    return values[..., [R]] * before + values[..., [R_AFTER]] * (done - before)


def marks_of(values: Array, onset: Array, end: float, change: float | None) -> tuple[Array, Array]:
    """By case: k + A, which is the rate of its mark's gamma, and the share that it has left."""
    done = share_done(values, end - onset)
    at_change = done if change is None else share_done(values, change - 1 - onset)
    return values[..., [DISPERSION]] + expected_offspring(values, done, at_change), 1 - done


def over_probability(draws: OutbreakDraws) -> tuple[Array, Array]:
    """Days from the first onset until it is sure, and the chance that no case follows each.

    For one draw it is the product over cases of ((k + A(age)) / (k + A(∞)))^(k + offspring so
    far). After the end, each day with no case also speaks for the draws that expected none.
    """
    first, values = int(draws.onset.min()), draws.values
    count, span, k = len(values), draws.end - first + 1, values[:, [DISPERSION]]
    shape = (values[:, MEAN] / values[:, SD]) ** 2
    reaches = gammaincinv(shape, 1 - 1e-9) * values[:, MEAN] / shape
    reach = int(min(np.quantile(reaches, 0.995), _LONGEST)) + 2
    done = share_done(values, np.arange(reach))
    at_change = np.ones((count, 1))
    if draws.change <= draws.end:
        at_change = done[:, (draws.change - 1 - first - np.arange(span)).clip(0, reach - 1)]
    whole = k + expected_offspring(values, np.ones((count, 1)), at_change)

    cells = draws.onset - first + span * np.arange(count, dtype=np.int32)[:, None]
    weights = k * np.bincount(cells.ravel(), minlength=count * span).reshape(count, span)
    is_linked = draws.infector >= 0
    sources = np.take_along_axis(cells, draws.infector.clip(0), axis=1)[is_linked]
    lags = (cells[is_linked] - sources).clip(0, reach).astype(np.int16)
    by_lag = np.split(sources[lags.argsort(kind="stable")], np.bincount(lags, None, reach).cumsum())
    logs = np.zeros((count, span + reach))
    for age in range(reach):
        np.add.at(weights.reshape(-1), by_lag[age], 1)
        so_far = k + expected_offspring(values, done[:, [age]], at_change)
        logs[:, age : age + span] += weights * np.log(so_far / whole)

    chances, now = np.exp(logs).mean(axis=0), logs[:, [span - 1]]
    chances[span:] = np.exp(logsumexp(now) - logsumexp(now - logs[:, span:], axis=0))
    return first + np.arange(len(chances)), chances.clip(0, 1)
