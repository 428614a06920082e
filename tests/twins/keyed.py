"""What the twins of the exact loops draw with: SplitMix64 in Python's integers, and inversion."""

import math
from functools import cache
from itertools import accumulate, count

import numpy as np

from hawkesflow.model.durations import Gamma
from hawkesflow.model.shapes import Shape


def derive(key, *path):
    """Output number n of the stream that `key` seeds, for each n of the path in turn."""
    for n in path:
        key = (key + (n + 1) * 0x9E3779B97F4A7C15) % 2**64
        key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        key = (key ^ key >> 27) * 0x94D049BB133111EB % 2**64
        key ^= key >> 31
    return key


def uniform(key, *path):
    return ((derive(key, *path) >> 12) + 0.5) / 2**52


def exponential(key, *path):
    return -math.log(uniform(key, *path))


def draw(law, share):
    return float(law.outlived_by(np.array([share]))[0])


def choose(weights, share):
    """The index that a uniform draw gives, with chances in proportion to the weights."""
    sums = list(accumulate(weights))
    return next(index for index, each in enumerate(sums) if each >= share * sums[-1])


def life(kernel, key, class_ask, factor_ask, first_ask):
    """A case's stages as (length, rate), whether it ends in detection, and its generation time.

    A shape is one stage, whose rate is all its offspring. A staged kernel has no generation time.
    """
    kernel = kernel.expand()
    if isinstance(kernel, Shape):
        law, k = kernel.generation_time(), kernel.dispersion
        factor = draw(Gamma(shape=k, rate=k), uniform(key, factor_ask)) if k else 1
        return [(law.support()[1], kernel.r0 * factor)], False, law
    classes = list(kernel.present().values())
    own = classes[choose([each.probability for each in classes], uniform(key, class_ask))]
    asks = zip(own.stages, count(first_ask, 2))
    stages = [(draw(stage.duration, uniform(key, ask)), stage.rate) for stage, ask in asks]
    return stages, own.detected_at_end, None


def longest(end):
    """Candidates are spread over no more of a stage than this, which outlasts the run."""
    return 2 ** math.ceil(math.log2(end + 1))


@cache
def table(profile, end):
    """Times from 0 to `end`, the profile's integral up to each, and a bound on its values."""
    times = np.linspace(0, end, 4096 * end + 1)
    values = profile((times[1:] + times[:-1]) / 2)
    return times, np.append(0, np.cumsum(values) / 4096), 1.01 * values.max()


def passes(profile, end, time, amount):
    """When the profile's integral since `time` passes `amount`, or infinity."""
    times, integral, _ = table(profile, end)
    return float(
        np.interp(np.interp(time, times, integral) + amount, integral, times, right=np.inf)
    )
