"""Candidate infections by time, at a cost for each that does not grow with their number.

The future is cut into bins, each a chain of chunks. The present bin is cut into about as many
slots as it has candidates, each a short list in time order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.streams import Key
from hawkesflow.model.fields import Array

Links = NDArray[np.int32]

_CHUNK = 32
_FEWEST_SLOTS = 4
NONE = -1

# The counters.
_BIN, _SLOT, _SLOTS, _USED, _FRESH_CHUNK, _FREE_CHUNK, WAITING, IS_FULL = range(8)


CANDIDATE = np.dtype([("time", float), ("key", np.uint64), ("label", np.int64)])
# What a family tree and rules also need to know of it.
NOTE = np.dtype([("parent", np.uint64), ("number", float), ("origin", np.int64)])
Note = tuple[Key, float, int]


class EventCalendar(NamedTuple):
    start: float
    bins_per_day: float
    counters: NDArray[np.int64]
    candidates: Array  # the present ones, and after them the others, by chunk
    notes: Array  # empty if they are not needed
    bin_end: Links  # by bin: one past its latest candidate, or 0
    chunk_before: Links  # the `bin_end` that a chunk followed; if it is free, the next free one
    slot_first: Links
    following: Links  # by present candidate


def new_calendar(
    start: float, width: float, bins: int, room: int, has_notes: bool
) -> EventCalendar:
    """`room` is for the candidates that wait at any one time."""
    present = room // (4 * _CHUNK) * _CHUNK
    chunks = (present + room) // _CHUNK + min(bins, room)
    bin_end, before, first, following = (
        np.empty(n, np.int32) for n in (bins, chunks, present, present)
    )
    places = np.empty(chunks * _CHUNK, CANDIDATE), np.empty(chunks * _CHUNK * has_notes, NOTE)
    counters = np.zeros(8, np.int64)
    return EventCalendar(start, 1 / width, counters, *places, bin_end, before, first, following)


@inner
def clear(calendar: EventCalendar) -> None:
    for counter in range(len(calendar.counters)):
        calendar.counters[counter] = 0
    calendar.counters[_BIN] = calendar.counters[_FREE_CHUNK] = NONE
    calendar.counters[_FRESH_CHUNK] = len(calendar.following) // _CHUNK
    for number in range(unsigned(len(calendar.bin_end))):
        calendar.bin_end[number] = 0


@inlined
def _put(
    calendar: EventCalendar, place: int, time: float, key: Key, label: int, note: Note
) -> None:
    candidate = calendar.candidates[place]
    candidate.time, candidate.key, candidate.label = time, key, label
    if len(calendar.notes):
        own = calendar.notes[place]
        own.parent, own.number, own.origin = note


@inlined
def _link(calendar: EventCalendar, place: int, time: float) -> None:
    """Put a present candidate in its slot's list, before any of the same time."""
    counters, following, candidates = calendar.counters, calendar.following, calendar.candidates
    share = (time - calendar.start) * calendar.bins_per_day - counters[_BIN]
    slot = unsigned(min(max(int(share * counters[_SLOTS]), counters[_SLOT]), counters[_SLOTS] - 1))
    before, after = NONE, calendar.slot_first[slot]
    while after != NONE and candidates[unsigned(after)].time < time:
        before, after = after, following[unsigned(after)]
    following[place] = after
    if before == NONE:
        calendar.slot_first[slot] = place
    else:
        following[unsigned(before)] = place


@inlined
def add(calendar: EventCalendar, time: float, key: Key, label: int, note: Note) -> None:
    """Add a candidate that is not in the past. If there is no room, `IS_FULL` says so."""
    counters, number = calendar.counters, int((time - calendar.start) * calendar.bins_per_day)
    if number <= counters[_BIN]:
        if counters[_USED] == len(calendar.following):
            counters[IS_FULL] = 1
            return
        _put(calendar, unsigned(counters[_USED]), time, key, label, note)
        _link(calendar, unsigned(counters[_USED]), time)
        counters[_USED] += 1
        return
    place = np.int64(calendar.bin_end[unsigned(number)])
    if place & (_CHUNK - 1) == 0:
        chunk = counters[_FREE_CHUNK]
        if chunk != NONE:
            counters[_FREE_CHUNK] = calendar.chunk_before[chunk]
        elif counters[_FRESH_CHUNK] < len(calendar.chunk_before):
            chunk = counters[_FRESH_CHUNK]
            counters[_FRESH_CHUNK] += 1
        else:
            counters[IS_FULL] = 1
            return
        calendar.chunk_before[chunk], place = place, chunk * _CHUNK
    _put(calendar, unsigned(place), time, key, label, note)
    calendar.bin_end[unsigned(number)] = place + 1
    counters[WAITING] += 1


@inner
def open_bin(calendar: EventCalendar, number: int) -> None:
    """Make a bin the present one, once all of the one before it are taken."""
    counters, used = calendar.counters, 0
    end = np.int64(calendar.bin_end[number])
    while end:
        chunk = (end - 1) // _CHUNK
        if used + _CHUNK > len(calendar.following):
            counters[IS_FULL], used = 1, 0
            break
        for place in range(unsigned(chunk * _CHUNK), unsigned(end)):
            calendar.candidates[unsigned(used)] = calendar.candidates[place]
            if len(calendar.notes):
                calendar.notes[unsigned(used)] = calendar.notes[place]
            used += 1
        end = np.int64(calendar.chunk_before[chunk])
        calendar.chunk_before[chunk], counters[_FREE_CHUNK] = counters[_FREE_CHUNK], chunk
    counters[_BIN], counters[_SLOT], counters[_USED] = number, 0, used
    counters[_SLOTS] = min(max(2 * used, _FEWEST_SLOTS), len(calendar.slot_first))
    counters[WAITING] -= used
    for slot in range(unsigned(counters[_SLOTS])):
        calendar.slot_first[slot] = NONE
    for place in range(unsigned(used)):
        _link(calendar, place, calendar.candidates[place].time)


@inlined
def take(calendar: EventCalendar) -> int:
    """The place of the present bin's earliest candidate, which leaves it, or NONE."""
    counters, slot = calendar.counters, calendar.counters[_SLOT]
    while slot < counters[_SLOTS]:
        place = calendar.slot_first[unsigned(slot)]
        if place != NONE:
            calendar.slot_first[unsigned(slot)] = calendar.following[unsigned(place)]
            counters[_SLOT] = slot
            return signed(place)
        slot += 1
    return NONE
