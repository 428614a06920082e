"""Candidate infections by time, at a cost for each that does not grow with their number.

The future is cut into bins, each a chain of chunks. A bin is sorted when its turn comes, and what
joins it later waits in a heap. Candidates of the same instant keep the order in which they came.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from hawkesflow.engines.numerics.compiled import inlined, inner, signed, unsigned
from hawkesflow.engines.numerics.streams import Key
from hawkesflow.model.fields import Array

Links = NDArray[np.int32]
# A rank is a candidate's time within its bin, to 32 bits, and then its number in the bin.
Ranks = NDArray[np.int64]
_NUMBER_BITS, _TICKS, _NEVER = 31, 2**32, 2**63 - 1

_CHUNK = 32
_AHEAD = 24
NONE = -1

# The counters.
BIN, _NEXT, _SORTED, _LATE, _FRESH_CHUNK, _FREE_CHUNK, WAITING, IS_FULL = range(8)

# A contact takes if its `person` is less than the number of susceptible.
_CANDIDATE = np.dtype([("time", float), ("key", np.uint64), ("label", np.int64), ("person", float)])
# What a family tree and rules also need to know of it.
_NOTE = np.dtype([("parent", np.uint64), ("number", float), ("origin", np.int64)])
_CHAIN = np.dtype([("count", np.int32), ("last", np.int32)])
Note = tuple[Key, float, int]


class EventCalendar(NamedTuple):
    start: float
    bins_per_day: float
    counters: NDArray[np.int64]
    candidates: Array  # by chunk
    notes: Array  # the same; empty if they are not needed
    bins: Array  # each one's number of candidates, and its last chunk
    chunk_before: Links  # in its bin; if it is free, the next free one
    places: Links  # of the present bin's candidates, by number
    ranks: Ranks  # theirs, in order
    late: Ranks  # a heap of those that are not among them
    slots: Links  # for sorting


def new_calendar(
    start: float, width: float, bins: int, room: int, has_notes: bool
) -> EventCalendar:
    """`room` is for the candidates that wait at any one time."""
    present, chunks = room // 2, room // _CHUNK + min(bins, room)
    return EventCalendar(
        start,
        1 / width,
        np.zeros(IS_FULL + 1, np.int64),
        np.empty(chunks * _CHUNK, _CANDIDATE),
        np.empty(chunks * _CHUNK * has_notes, _NOTE),
        np.empty(bins, _CHAIN),
        np.empty(chunks, np.int32),
        np.empty(present, np.int32),
        np.empty(present + 1, np.int64),
        np.empty(present, np.int64),
        np.empty(2 * present + 1, np.int32),
    )


@intrinsic
def _hint(typing: Any, array: Any, place: Any) -> Any:
    """Start to bring an item into the processor's cache. No place is out of bounds for that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, place), generate


prefetch: Any = _hint


@inner
def clear(calendar: EventCalendar) -> None:
    counters = calendar.counters
    for counter in range(IS_FULL + 1):
        counters[counter] = 0
    counters[BIN] = counters[_FREE_CHUNK] = NONE
    for number in range(unsigned(len(calendar.bins))):
        calendar.bins[number].count = 0


@inlined
def _rank(calendar: EventCalendar, time: float, number: int) -> int:
    share = (time - calendar.start) * calendar.bins_per_day - calendar.counters[BIN]
    return min(max(int(share * _TICKS), 0), _TICKS - 1) << _NUMBER_BITS | number


@inner
def _push(late: Ranks, counters: NDArray[np.int64], rank: int) -> None:
    at = counters[_LATE]
    counters[_LATE] += 1
    while at and late[unsigned((at - 1) >> 1)] > rank:
        late[unsigned(at)], at = late[unsigned((at - 1) >> 1)], (at - 1) >> 1
    late[unsigned(at)] = rank


@inner
def _pop(late: Ranks, counters: NDArray[np.int64]) -> None:
    size = counters[_LATE] = counters[_LATE] - 1
    rank, at, child = late[unsigned(size)], 0, 1
    while child < size:
        child += late[unsigned(child + 1)] < late[unsigned(child)]
        if rank <= late[unsigned(child)]:
            break
        late[unsigned(at)], at, child = late[unsigned(child)], child, 2 * child + 1
    late[unsigned(at)] = rank


@inlined
def add(
    calendar: EventCalendar, time: float, key: Key, label: int, person: float, note: Note
) -> None:
    """Add a candidate that is not in the past. If there is no room, `IS_FULL` says so."""
    counters = calendar.counters
    number = max(int((time - calendar.start) * calendar.bins_per_day), 0)
    chain = calendar.bins[unsigned(number)]
    count, chunk = signed(chain.count), signed(chain.last)
    if count % _CHUNK == 0:
        chunk = counters[_FREE_CHUNK]
        if chunk != NONE:
            counters[_FREE_CHUNK] = calendar.chunk_before[unsigned(chunk)]
        else:
            chunk = counters[_FRESH_CHUNK]
            counters[_FRESH_CHUNK] += 1
        if chunk >= len(calendar.chunk_before) or count + _CHUNK > len(calendar.places):
            counters[IS_FULL] = 1
            return
        calendar.chunk_before[unsigned(chunk)], chain.last = chain.last, chunk
    place, chain.count = unsigned(chunk * _CHUNK + count % _CHUNK), count + 1
    own = calendar.candidates[place]
    own.time, own.key, own.label, own.person = time, key, label, person
    if len(calendar.notes):
        noted = calendar.notes[place]
        noted.parent, noted.number, noted.origin = note
    if number == counters[BIN]:
        calendar.places[unsigned(count)] = place
        _push(calendar.late, counters, _rank(calendar, time, count))
    else:
        counters[WAITING] += 1


@inner
def add_event(calendar: EventCalendar, time: float, key: Key, label: int, note: Note) -> None:
    """`add` anything but a contact."""
    add(calendar, time, key, label, -1.0, note)


@inlined
def list_places(calendar: EventCalendar, number: int, places: Links) -> int:
    """Where the candidates of a later bin are, in the order in which they came. Counts them."""
    chain = calendar.bins[unsigned(number)]
    count, chunk = signed(chain.count), signed(chain.last)
    for each in range(count - 1, -1, -1):
        place = places[unsigned(each)] = chunk * _CHUNK + each % _CHUNK
        prefetch(calendar.candidates, place)
        prefetch(calendar.notes, place)
        if each % _CHUNK == 0:
            chunk = signed(calendar.chunk_before[unsigned(chunk)])
    return count


@inlined
def shorten(calendar: EventCalendar, number: int, kept: int) -> None:
    """Keep only the first candidates of a later bin."""
    counters, chain = calendar.counters, calendar.bins[unsigned(number)]
    for _ in range((chain.count + _CHUNK - 1) // _CHUNK - (kept + _CHUNK - 1) // _CHUNK):
        chunk = unsigned(chain.last)
        chain.last = calendar.chunk_before[chunk]
        calendar.chunk_before[chunk], counters[_FREE_CHUNK] = counters[_FREE_CHUNK], chunk
    counters[WAITING] -= chain.count - kept
    chain.count = kept


@inlined
def _slot(rank: int, slots: int) -> int:
    return unsigned((rank >> _NUMBER_BITS) * slots >> 32)


@inner
def open_bin(calendar: EventCalendar, number: int) -> None:
    """Make a bin the present one, once all of the one before it are taken."""
    counters, ranks, late, begins = (
        calendar.counters,
        calendar.ranks,
        calendar.late,
        calendar.slots,
    )
    if counters[BIN] != NONE and calendar.bins[unsigned(counters[BIN])].count:
        calendar.chunk_before[unsigned(calendar.places[0] // _CHUNK)] = counters[_FREE_CHUNK]
        counters[_FREE_CHUNK] = calendar.bins[unsigned(counters[BIN])].last
    chain = calendar.bins[unsigned(number)]
    count, chunk = signed(chain.count), signed(chain.last)
    counters[BIN], counters[_NEXT], counters[_LATE] = number, 0, 0
    counters[WAITING] -= count
    # A counting sort, with two slots for each candidate.
    for slot in range(unsigned(2 * count + 1)):
        begins[slot] = 0
    for each in range(count - 1, -1, -1):
        place = calendar.places[unsigned(each)] = chunk * _CHUNK + each % _CHUNK
        prefetch(calendar.candidates, place)
        if each % _CHUNK == 0:
            chunk = signed(calendar.chunk_before[unsigned(chunk)])
    for each in range(count):
        time = calendar.candidates[np.uint32(calendar.places[unsigned(each)])].time
        late[unsigned(each)] = _rank(calendar, time, each)
    for each in range(unsigned(count)):
        begins[_slot(late[each], 2 * count)] += 1
    total = 0
    for slot in range(unsigned(2 * count)):
        begins[slot], total = total, total + begins[slot]
    for each in range(unsigned(count)):
        slot = _slot(late[each], 2 * count)
        ranks[unsigned(begins[slot])] = late[each]
        begins[slot] += 1
    # One pass of swaps puts nearly all in order, and the heap takes the rest.
    ranks[unsigned(count)] = _NEVER
    kept, held, last = 0, ranks[0], -1
    for each in range(unsigned(1), unsigned(count + 1)):
        rank, held = min(held, ranks[each]), max(held, ranks[each])
        if rank > last:
            ranks[unsigned(kept)], kept, last = rank, kept + 1, rank
        else:
            _push(late, counters, rank)
    ranks[unsigned(kept)], counters[_SORTED] = _NEVER, kept


@inlined
def take(calendar: EventCalendar) -> int:
    """The rank of the present bin's earliest candidate, which leaves it, or NONE."""
    counters = calendar.counters
    rank = calendar.ranks[unsigned(counters[_NEXT])]
    if counters[_LATE] and calendar.late[0] < rank:
        rank = calendar.late[0]
        _pop(calendar.late, counters)
    elif rank == _NEVER:
        return NONE
    else:
        counters[_NEXT] += 1
        if counters[_NEXT] + _AHEAD < counters[_SORTED]:
            ahead = place_of(calendar, calendar.ranks[unsigned(counters[_NEXT] + _AHEAD)])
            prefetch(calendar.candidates, signed(ahead))
            prefetch(calendar.notes, signed(ahead) if len(calendar.notes) else 0)
    return rank


@inlined
def place_of(calendar: EventCalendar, rank: int) -> int:
    return unsigned(calendar.places[unsigned(rank & (2**_NUMBER_BITS - 1))])


@inlined
def is_overtaken(calendar: EventCalendar, rank: int) -> bool:
    """Whether an earlier candidate has come since this one was taken."""
    return calendar.counters[_LATE] > 0 and calendar.late[0] < rank


@inlined
def put_back(calendar: EventCalendar, rank: int) -> None:
    _push(calendar.late, calendar.counters, rank)
