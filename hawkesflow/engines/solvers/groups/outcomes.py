"""The mean of the outcomes, from a pass's events."""

import numpy as np

from hawkesflow.engines.numerics.compiled import in_place, inner, signed, unsigned
from hawkesflow.engines.numerics.group_tables import Indices
from hawkesflow.engines.numerics.outcome_chain import (
    ACTIVE,
    CHANCES,
    FIRST,
    GROUP,
    HIGH,
    LOW,
    SOURCE,
    STOP,
    TARGET,
    Chain,
)
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model

# The earliest of a delay's law, up to this share, are put off until the others begin. A fixed or
# narrow delay then takes a few lags, however long it is.
_HEAD = 1e-9
# From so many lags on, a Fourier transform is quicker. Its rounding errors follow its largest
# value, so it takes the nodes in parts, within which the events so far grow by this at most.
_MOST_LAGS, _GROWTH = 400, 1e4


def outcomes_at(chain: Chain, events: Array, nodes: Indices) -> Array:
    """By day, count and group. `events` gets the outcomes' own."""
    moves, done = chain.moves, 0
    is_wide = (moves[:, STOP] - moves[:, FIRST] > _MOST_LAGS) & (moves[:, HIGH] > moves[:, LOW])
    for number in np.flatnonzero(is_wide).tolist():
        survival = chain.lags[0, moves[number, FIRST] : moves[number, STOP]]
        if len(survival) - (wait := int(np.count_nonzero(survival > 1 - _HEAD))) > _MOST_LAGS:
            _push_all(chain._replace(moves=moves[done:number]), events)
            _push_wide(chain, moves[number], wait, events)
            done = number + 1
    _push_all(chain._replace(moves=moves[done:]), events)
    signs = chain.signs[ACTIVE + 1 :]
    (rows,) = np.nonzero(signs.any(axis=0))
    by_day = np.add.reduceat(events[rows, :, : nodes[-1] + 1], np.append(0, nodes[:-1] + 1), axis=2)
    return np.einsum("cr,rgd->dcg", signs[:, rows], by_day.cumsum(axis=2))


def outcome_work(model: Model, step: float, cells: int) -> float:
    """About how many multiplications that takes."""
    laws = [law for each in (model.outcomes or {}).values() for law in (each.delay, each.stay)]
    spans = [law.outlived_by(np.array([1 - _HEAD, _HEAD])) for law in laws if law is not None]
    lags = sum(min((last - first) / step + 20, cells, _MOST_LAGS) for first, last in spans)
    return lags * cells * len(model.members())


def _push_wide(chain: Chain, move: Indices, wait: int, events: Array) -> None:
    """One move of `push_means`, whose first `wait` lags are put off."""
    from scipy import fft

    shares = chain.lags[1, move[FIRST] + wait : move[STOP]].copy()
    shares[0] = 1 - chain.lags[0, move[FIRST] + wait]
    later = events[move[TARGET], move[GROUP], move[LOW] + wait :]
    nodes = slice(move[LOW], move[LOW] + len(later))
    counts = events[move[SOURCE], move[GROUP], nodes] * chain.chances[move[CHANCES], nodes]
    # An epidemic that has run away is NaN from there on, and so is all that follows from it.
    known = int(np.isfinite(so_far := np.abs(counts).cumsum()).sum())
    later[known:], first = np.nan, int(np.searchsorted(so_far[:known], 0.0, side="right"))
    while first < known:
        stop = int(np.searchsorted(so_far[:known], _GROWTH * max(so_far[first], 1e-6), "right"))
        length = stop - first + len(shares) - 1
        size = fft.next_fast_len(length, real=True)
        spectrum = np.multiply(fft.rfft(counts[first:stop], size), fft.rfft(shares, size))
        reached = later[first : first + length]
        reached += fft.irfft(spectrum, size)[: len(reached)]
        first = stop


@in_place
def _push_all(chain: Chain, events: Array) -> None:
    push_means(chain, events, signed(0), signed(events.shape[2]))


@inner
def push_means(chain: Chain, events: Array, first: int, stop: int) -> None:
    """Make every move of the events of these nodes, in the mean."""
    moves, lags, nodes = chain.moves, chain.lags, events.shape[2]
    for move in range(len(moves)):
        source, target, group = moves[move, SOURCE], moves[move, TARGET], moves[move, GROUP]
        head, low, high = moves[move, FIRST], moves[move, LOW], moves[move, HIGH] + 1
        while head + 1 < moves[move, STOP] and lags[0, head] > 1 - _HEAD:
            head += 1
        wait, width = head - moves[move, FIRST], moves[move, STOP] - head
        high = high if high < stop else stop
        for node in range(low if low > first else first, high):
            count = events[source, group, node] * chain.chances[moves[move, CHANCES], node]
            room = nodes - node - wait
            if count != 0 and room > 0:
                later = unsigned(node + wait)
                events[target, group, later] += count * (1 - lags[0, head])
                for lag in range(unsigned(1), unsigned(width if width < room else room)):
                    events[target, group, later + lag] += count * lags[1, unsigned(head) + lag]
