"""How well quantiles foretold what came."""

import numpy as np

_INTERVALS = {50: (0.25, 0.75), 95: (0.025, 0.975)}


def weighted_interval_score(
    quantiles: np.ndarray, levels: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """The mean, over the last axis, of twice the pinball loss (1{y ≤ q} − τ)(q − y)."""
    excess = quantiles - observed[..., None]
    return 2 * (((excess >= 0) - levels) * excess).mean(axis=-1)


def scores_of(quantiles: np.ndarray, levels: np.ndarray, came: np.ndarray) -> dict[str, np.ndarray]:
    """For each row: `wis`, `log_wis` and whether each interval held, or NaN if it lacks an end."""
    # A week of corrections can add up to less than nothing, which no forecast is meant to hold.
    truth = np.where(came >= 0, came, np.nan)
    found = {
        "wis": weighted_interval_score(quantiles, levels, truth),
        "log_wis": weighted_interval_score(np.log1p(quantiles), levels, np.log1p(truth)),
    }
    for percent, ends in _INTERVALS.items():
        at = np.isclose(levels[:, None], ends)
        low, high = quantiles[:, at.argmax(axis=0)].T
        is_held = (low <= truth) & (truth <= high)
        found[f"coverage_{percent}"] = np.where(at.any(axis=0).all(), is_held, np.nan)
    return found
