"""Random numbers by key, so that a draw depends on what it is for and not on when it is made.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th output is a hash of its
seed and n. Any output can therefore serve as the key of further draws.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined

Key = np.uint64
Keys = NDArray[np.uint64]

_GOLDEN = 0x9E3779B97F4A7C15
_ROOT_HALF = 0x3FE6A09E667F3BCD


@inlined
def derive(key: Key, index: int) -> Key:
    """Output number `index`, from 0, of SplitMix64 seeded with `key`."""
    bits = key + (np.uint64(index) + np.uint64(1)) * np.uint64(_GOLDEN)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def skip(key: Key, outputs: int) -> Key:
    """The key of the same stream, this many outputs on. It takes no hash."""
    return key + np.uint64(outputs) * np.uint64(_GOLDEN)


@inlined
def uniform(bits: Key) -> float:
    """A number strictly between 0 and 1."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(bits: Key) -> float:
    """−log(uniform(bits)) to 1e-12, without the library call that would keep a loop scalar."""
    raw = np.float64(uniform(bits)).view(np.int64)
    twos = (raw - _ROOT_HALF) >> 52
    mantissa = np.int64(raw - (twos << 52)).view(np.float64)  # from √½ to √2
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 1 / 7 + square * (1 / 9 + square * (1 / 11 + square * (1 / 13 + square / 15)))
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * series))
    return -twos * math.log(2) - 2 * ratio * series


def replicate_keys(seed: int, salt: int, replicates: range) -> Keys:
    """The key of each replicate: a function of the seed, the salt and its number alone."""
    root = np.random.SeedSequence([seed, salt]).generate_state(1, np.uint64)
    return derive_each(root.astype(np.uint64), np.array(replicates, dtype=np.int64))


def derive_each(root: Keys, indices: NDArray[np.int64]) -> Keys:
    """`derive` from one key, for each index. Its source serves for arrays too."""
    source: Any = getattr(derive, "py_func", derive)
    return source(root, indices)
