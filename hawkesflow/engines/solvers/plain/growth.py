"""The growth rate that a day's μ and ρ would give if they stayed: the Euler-Lotka root."""

from collections.abc import Callable

import numpy as np

from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.model.shapes import Shape
from hawkesflow.model.staged import Staged


def growth_rate(model: Model, days: Array) -> Array:
    """The η for which μ ∫ exp(−(η + ρ) a) ν̄(a) da = 1, or NaN where there is none.

    There is none if nobody infects, or if the epidemic declines and the kernel's tail is heavier
    than any exponential's.
    """
    modulations, positions = np.unique(model.modulation(days), return_inverse=True)
    with np.errstate(all="ignore"):
        roots = rates_at(*log_transform(model.kernel.expand()), -np.log(modulations))
    return roots[positions] - model.detection(days)


def log_transform(kernel: Shape | Staged) -> tuple[Callable[[Array], Array], float]:
    """The log of the averaged kernel's Laplace transform, and the rate below which it diverges."""
    if isinstance(kernel, Shape):
        law = kernel.generation_time()
        return lambda rate: np.log(kernel.r0) + law.log_laplace(rate), -law.tail_rate()
    courses = []
    for each in kernel.present().values():
        # Stages after the last infectious one do not matter, however heavy their tails.
        infectious = [
            i for i, stage in enumerate(each.stages) if stage.rate * stage.duration.expectation()
        ]
        if infectious:
            courses.append((each.probability, each.stages[: infectious[-1] + 1]))

    def transform(rate: Array) -> Array:
        rate = np.where(rate == 0, 1e-100, rate)
        total = np.full_like(rate, -np.inf)
        for probability, stages in courses:
            reached = np.log(probability)
            for stage in stages:
                own = stage.duration.log_laplace(rate)
                # The log of (1 − exp(own)) / rate, which cannot overflow in this form.
                spell = np.maximum(own, 0) + np.log(-np.expm1(-np.abs(own)) / np.abs(rate))
                total = np.logaddexp(total, reached + np.log(stage.rate) + spell)
                reached = reached + own
        return total

    tails = [stage.duration.tail_rate() for _, stages in courses for stage in stages]
    return transform, -min(tails, default=np.inf)


def rates_at(transform: Callable[[Array], Array], lowest: float, targets: Array) -> Array:
    """The rates at which a `log_transform` has these values, or NaN."""
    from scipy.optimize.elementwise import find_root

    # The transform falls as the rate rises, so one ladder of rates brackets every root.
    powers = 2.0 ** np.arange(-10, 120, 2)
    below = -powers[::-1] if lowest == -np.inf else lowest * (1 - 4.0 ** -np.arange(25, 0, -1))
    rates = np.unique(np.concatenate([below, [0.0], powers]))
    ladder = transform(rates)
    rung = np.searchsorted(-ladder, -targets)
    roots = np.where(np.abs(ladder[rates == 0] - targets) < 1e-12, 0.0, np.nan)
    wanted = (rung > 0) & (rung < len(rates)) & np.isfinite(targets) & np.isnan(roots)
    if wanted.any():
        roots[wanted] = find_root(
            lambda rate, target: transform(rate) - target,
            (rates[rung[wanted] - 1], rates[rung[wanted]]),
            args=(targets[wanted],),
            tolerances={"xatol": 1e-14, "xrtol": 1e-11},
        ).x
    return roots
