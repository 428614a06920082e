"""The twin of `engines/simulators/exact/plain/`, draw for draw: one case at a time, from day 0.

A case's candidates are a Poisson process in time and in height, and infect if they lie under μ(t).
The number of first cases is whole and fixed.
"""

from itertools import count, groupby

from twins.keyed import derive, draw, exponential, life, longest, passes, table, uniform

CLASS, TIMING, TEST, FACTOR, STAGES = range(5)


def family(model, end, time, key):
    """The case and its descendants, each as its infection, its exit and whether it is detected."""
    stages, is_detected, generation = life(model.kernel, key, CLASS, FACTOR, STAGES)
    tested, begins = passes(model.detection, end, time, exponential(key, TEST)), time
    for rate, spell in groupby(enumerate(stages), lambda stage: stage[1][1]):
        numbers, lengths = zip(*((n, length) for n, (length, _) in spell), strict=True)
        ask, spread = STAGES + 2 * numbers[0], 1 if generation else min(sum(lengths), longest(end))
        total = exponential(key, ask + 1)
        for n in count(ask << 40, 2):
            if total >= rate * spread * table(model.modulation, end)[2]:
                break
            child = derive(key, n)
            age = (
                draw(generation, uniform(child, TIMING)) if generation else spread * uniform(child)
            )
            when = begins + age
            if when < min(tested, end) and total < rate * spread * model.modulation(when):
                yield from family(model, end, when, child)
            total += exponential(key, n + 1)
        begins += sum(lengths)
    yield time, min(tested, begins), is_detected or tested < begins


def run(model, end, root):
    """All cases of the replicate with this key."""
    for n in range(int(model.immigrants.count)):
        yield from family(model, end, 0.0, derive(root, 1, n))
    time = 0.0
    for n in count():
        if (time := passes(model.immigrants.rate, end, time, exponential(root, 2, 0, n))) > end:
            return
        yield from family(model, end, time, derive(root, 2, 1, n))
