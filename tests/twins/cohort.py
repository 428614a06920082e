"""The twin of `simulators/cohort/plain/`: counts by bucket, moved by the draws it is given.

With `rng.binomial` and `rng.poisson` it simulates; with `np.multiply` and the identity it gives the
mean. Gamma factors, and a burst's fixed instant of ending, are left out.
"""

import numpy as np

BIRTH = -1


def send_on(buckets, stage, count, cases, exits, binomial):
    """Share those who finish a stage between the next ones, onset (exit 0) and the end (exit 1)."""
    rest = 1.0
    for following in np.flatnonzero(buckets.parent == stage):
        entering = binomial(count, min(buckets.share[following] / rest, 1))
        count, rest = count - entering, max(rest - buckets.share[following], 1e-300)
        skipping = binomial(entering, buckets.skip[following])
        cases[buckets.first[following]] += entering - skipping
        send_on(buckets, following, skipping, cases, exits, binomial)
    if stage != BIRTH:
        onsets = binomial(count, min(buckets.onset_share[stage] / rest, 1))
        exits += [onsets, count - onsets]


def at(buckets, cell):
    """The buckets' tables in one cell."""
    row = min(cell, len(buckets.skip) - 1)
    return buckets._replace(
        skip=buckets.skip[row], rate=buckets.rate[row], leaving=buckets.leaving[row]
    )


def step(buckets, next_buckets, cell, cases, exits, binomial, poisson):
    """The cell's infections, detections and ends; and the next cell's `cases` and `exits`."""
    new, cases, imports, share = cases, 0 * cases, cell["imports"], cell["early_births"]
    births = late = 0
    # Infections that are rounded to the cell's start are tested, and infect, within it.
    while imports or new.max() > 1e-14:
        found = binomial(new, cell["testing"])
        cases, exits[0] = cases + new - found, exits[0] + found.sum(axis=0)
        expected = imports + cell["contact"] * buckets.rate @ (new - found / 2)
        early, more = poisson(share * expected), poisson((1 - share) * expected)
        births, late, new, imports = births + early + more, late + more, 0 * cases, 0
        send_on(buckets, BIRTH, early, new, exits, binomial)

    leaving = binomial(cases, buckets.leaving[:, None])
    older, on_node = 0 * cases, 0 * exits
    for stage, (low, high) in enumerate(zip(buckets.first, buckets.first[1:], strict=False)):
        above = np.minimum(np.arange(low, high) + 1, high - 1)
        np.add.at(older, above, (cases - leaving)[low:high])
        send_on(next_buckets, stage, leaving[low:high].sum(axis=0), older, on_node, binomial)
    send_on(next_buckets, BIRTH, late + 0 * exits[0], older, on_node, binomial)
    early = binomial(on_node, np.array([[cell["early_onsets"]], [cell["early_ends"]]]))
    return np.array([births + 0 * exits[0], *(exits + early)]), older, on_node - early


def run(buckets, cells, bursts, binomial, poisson):
    """Infected, detected and ended undetected, by run and node. Each run has its own burst."""
    cases = np.zeros((buckets.first[-1], len(bursts)), bursts.dtype)
    exits, events = 0 * np.array([bursts, bursts]), [np.array([bursts, 0 * bursts, 0 * bursts])]
    send_on(at(buckets, 0), BIRTH, bursts, cases, exits, binomial)
    for number, cell in enumerate(cells):
        tables = at(buckets, number), at(buckets, number + 1)
        happened, cases, exits = step(*tables, cell, cases, exits, binomial, poisson)
        events.append(happened)
    return np.cumsum(events, axis=0).T
