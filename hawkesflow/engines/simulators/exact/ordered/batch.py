"""Room for the next events, whose lives and contacts are drawn together.

A case's life follows from its key and time alone, so it can be drawn before the case is known to
take. Short loops over many are several times quicker than one long loop, since their random
numbers come from vector instructions and their steps need not wait for each other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inner, unsigned
from hawkesflow.engines.numerics.streams import Keys, derive, exponential, uniform
from hawkesflow.model.fields import Array

MOST_EVENTS = 128
_MOST_CONTACTS = 2**23


def _fields(floats: str, integers: str, *others: tuple[str, type]) -> np.dtype:
    named = [(name, float) for name in floats.split()]
    return np.dtype([*named, *((name, np.int64) for name in integers.split()), *others], align=True)


# What the calendar had of it, and then its life if it `is_case`: its class, and when its stages are
# over and when it is tested. `case` is its number once it has taken.
_EVENT = _fields(
    "time person number ends tested reach",
    "rank label origin kind stages case",
    ("parent", np.uint64),
    ("is_case", bool),
)
# A stage in which a case infects. Its contacts are the points of a Poisson process up to `most`.
_SPELL = _fields("begins length stop mean most", "event group")
# `number` is its place in that process, and then what the calendar notes.
_CONTACT = _fields("time person number", "", ("spell", np.int32), ("pair", np.int32))


class Draws(NamedTuple):
    """Two successive outputs of some keys' streams."""

    shares: Array  # the first, as a uniform number
    gaps: Array  # the same, as an exponential one
    keys: Keys  # the second


class EventBatch(NamedTuple):
    events: Array
    keys: Keys  # by event
    spells: Array
    contacts: Array  # a blank for each spell, then the first of each, the second, and so on
    streams: Keys  # by contact: its spell's
    children: Keys  # its own
    kept: NDArray[np.int32]  # the contacts that may take
    draws: Draws


def new_batch(stages: int, room: int) -> EventBatch:
    """For lives of so many stages at most. `room` is the calendar's."""
    spells = MOST_EVENTS * stages
    size = min(room // 4, _MOST_CONTACTS) + 2 * spells
    return EventBatch(
        np.empty(MOST_EVENTS, _EVENT),
        np.empty(MOST_EVENTS, np.uint64),
        np.empty(spells, _SPELL),
        np.empty(size, _CONTACT),
        np.empty(size, np.uint64),
        np.empty(size, np.uint64),
        np.empty(size, np.int32),
        Draws(np.empty(size), np.empty(size), np.empty(size, np.uint64)),
    )


@inner
def draw(keys: Keys, first: int, stop: int, ask: int, into: Draws) -> None:
    """Ask each of these keys for an output and the next. They go to the key's own place."""
    for place in range(unsigned(first), unsigned(stop)):
        key = keys[place]
        bits, into.keys[place] = derive(key, ask), derive(key, ask + 1)
        into.shares[place], into.gaps[place] = uniform(bits), exponential(bits)
