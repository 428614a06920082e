"""Answers with a node on every quantum: by Runge-Kutta, or from short steps, extrapolated."""

import numpy as np

from hawkesflow.engines.numerics.course import reach
from hawkesflow.engines.solvers.backward.first_cases import log_transform
from hawkesflow.engines.solvers.backward.one_pass import one_pass
from hawkesflow.engines.solvers.plain.mean import march_model
from stated_errors.cases import SPAN

EPSILON = 1e-40


def kolmogorov(case, days, z, extinct):
    """G − 1 and ∫σ(G − 1) for one class of exponential stages, by Runge-Kutta back in time."""
    model, step, (infected, detected) = case.model, case.step, np.expm1(z)
    (only,) = model.kernel.classes.values()
    leaving, rates = np.array([(1 / s.duration.mean, s.rate) for s in only.stages]).T[..., None]
    cells = round((SPAN * case.unit if extinct else days.max()) / step)
    times = step * (np.arange(cells)[:, None] + [1 - 1e-9, 0.5, 1e-9])
    profiles = np.stack([model.modulation(times), model.detection(times)], axis=-1)
    imports, state = model.immigrants.rate(times), np.zeros((len(rates) + 1, len(days)), complex)
    for stage in reversed(range(len(rates) if extinct else 0)):
        # The profiles are level from the end on, so the chance of no more infections is too.
        mu, rho = profiles[-1, 0]
        onward = leaving[stage] * state[stage + 1] - mu * rates[stage]
        state[stage] = onward / (leaving[stage] + rho + mu * rates[stage])

    def slope(state, cell, point):
        (mu, rho), own, before = profiles[cell, point], state[:-1], times[cell, 1] < days
        child = np.where(before, own[0] + infected + own[0] * infected, -1.0 * extinct)
        onward = np.vstack([own[1:], before * detected * only.detected_at_end])
        change = mu * rates * child * (1 + own) + leaving * (onward - own)
        change += rho * (before * detected - own)
        return np.vstack([change, before * imports[cell, point] * child])

    for cell in reversed(range(cells)):
        a = slope(state, cell, 0)
        b = slope(state + step / 2 * a, cell, 1)
        c = slope(state + step / 2 * b, cell, 1)
        state = state + step / 6 * (a + 2 * b + 2 * c + slope(state + step * c, cell, 2))
    return np.array([state[0] + infected + state[0] * infected, state[-1]])


def extrapolated(at, step, first_order_too=False):
    if first_order_too:
        return (8 * at(step / 4) - 6 * at(step / 2) + at(step)) / 3
    return (4 * at(step / 2) - at(step)) / 3


def logs(case, days, infected, detected=0.0, extinct=False):
    """The reference's log E[exp(z₁·infected + z₂·detected)]."""
    days, *z = np.broadcast_arrays(days, infected + 0j, detected + 0j)
    # Rounding would count some of the onsets on the very start, where there are none.
    z[1] = z[1] * (days > 0)
    model, z, ahead = case.model, np.array(z), reach(case.model.kernel, 1e-7) if extinct else None

    def at(step):
        return one_pass(model, 0.0, step, np.round(days / step), z, ahead)

    if case.is_markov:
        values = kolmogorov(case, days, z, extinct)
    else:
        # Where the rate of onsets jumps on the day itself, detections have an error of first order.
        values = extrapolated(at, case.step, first_order_too=z[1].any())
    with np.errstate(all="ignore"):
        return log_transform(model, values)


def moments(case):
    """The means, and the variances, of infected and detected by day."""
    z = 1j * EPSILON * np.repeat(np.eye(2), len(case.days), axis=1)
    found = logs(case, np.tile(case.days, 2), *z).reshape(2, -1)
    return found.imag / EPSILON, -2 * found.real / EPSILON**2


def means(case):
    def at(step):
        nodes = np.round(case.days / step).astype(int)
        infected, tested, onsets, active = march_model(case.model, 0.0, step, nodes[-1])[:, nodes]
        return np.array([infected, tested + onsets, active])

    counts = extrapolated(at, case.step / 4)
    return np.vstack([moments(case)[0], counts[2]]) if case.is_markov else counts
