"""Copying, adding, sorting and random numbers for code that cannot allocate."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.jit import allocating, inlined, routine, summing
from rounding.runtime.vectors import FEW, SEVERAL, rank_among_few, rank_among_several

_CROWDED_BUCKET = 48
_NO_SPREAD = 1e-290  # dividing by less could overflow


@inlined
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@summing
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@inlined
def random_fraction(seed: int, draw: int) -> float:
    """Draw number `draw` of a stream of uniform numbers in [0, 1), by the SplitMix64 mixer."""
    # The functions wrap round without the warning that the operators give in plain Python.
    bits = np.multiply(np.uint64(seed), np.uint64(0xD1342543DE82EF95))
    bits = np.add(bits, np.multiply(np.uint64(draw + 1), np.uint64(0x9E3779B97F4A7C15)))
    bits = np.multiply(bits ^ (bits >> np.uint64(30)), np.uint64(0xBF58476D1CE4E5B9))
    bits = np.multiply(bits ^ (bits >> np.uint64(27)), np.uint64(0x94D049BB133111EB))
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


class Sorter(NamedTuple):
    """Fill `keys` and `items`, then call `sort_smallest`."""

    keys: Floats
    items: Ints
    buckets: Ints


@allocating
def new_sorter(size: int) -> Sorter:
    keys = np.zeros(max(size + 1, SEVERAL))  # a rank reads this many, whatever the count
    return Sorter(keys, np.empty(size + 1, np.int64), np.empty(size + 2, np.int64))


@routine
def sort_smallest(sorter: Sorter, count: int, wanted: int, keys: Floats, items: Ints) -> int:
    """Write the sorter's `wanted` smallest finite keys in order, and return how many there are."""
    # Counting the smaller keys takes more comparisons than sorting, but no branch to mispredict.
    filled = 0  # a bit for each place
    if count <= FEW:
        for at in range(count):
            filled |= _place(sorter, at, rank_among_few(sorter.keys, count, at), keys, items)
    elif count <= SEVERAL:
        for at in range(count):
            filled |= _place(sorter, at, rank_among_several(sorter.keys, count, at), keys, items)
    if count > SEVERAL or filled != (1 << count) - 1:  # equal keys have taken the same place
        count, crowded = _scatter(sorter, count, wanted, keys, items)
        gap = count // 3 if crowded else 1
        while gap > 1:
            _insertion_sort(keys, items, count, gap)
            gap //= 3
        _insertion_sort(keys, items, count, 1)
    return min(count, wanted)


@inlined
def _place(sorter: Sorter, at: int, rank: int, keys: Floats, items: Ints) -> int:
    keys[np.uint32(rank)], items[np.uint32(rank)] = sorter.keys[at], sorter.items[at]
    return 1 << rank


@inlined
def _scatter(
    sorter: Sorter, count: int, wanted: int, keys: Floats, items: Ints
) -> tuple[int, bool]:
    """Bucket the keys by value, which leaves them nearly sorted."""
    low, high = np.inf, -np.inf
    for at in range(count):
        low, high = min(low, sorter.keys[at]), max(high, sorter.keys[at])
    scale = (count - 1) / (high - low) if high - low > _NO_SPREAD else 0.0
    starts = sorter.buckets
    for at in range(count + 1):
        starts[at] = 0
    for at in range(count):
        starts[np.uint32((sorter.keys[at] - low) * scale)] += 1
    total, kept, largest = 0, 0, 0
    for at in range(count):
        size = starts[at]
        starts[at] = total
        if total < wanted:
            kept, largest = total + size, max(largest, size)
        total += size
    for at in range(count):
        bucket = np.uint32((sorter.keys[at] - low) * scale)
        place = np.uint32(starts[bucket])
        starts[bucket] += 1
        keys[place], items[place] = sorter.keys[at], sorter.items[at]
    return kept, largest > _CROWDED_BUCKET


@inlined
def _insertion_sort(keys: Floats, items: Ints, count: int, gap: int) -> None:
    # Unsigned indices spare Numba's check for negative ones.
    for at in range(gap, count):
        key, item, place = keys[np.uint32(at)], items[np.uint32(at)], at
        while place >= gap and keys[np.uint32(place - gap)] > key:
            keys[np.uint32(place)] = keys[np.uint32(place - gap)]
            items[np.uint32(place)] = items[np.uint32(place - gap)]
            place -= gap
        keys[np.uint32(place)], items[np.uint32(place)] = key, item
