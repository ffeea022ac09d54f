"""The open nodes of a compiled best-first tree. Trees in Python use `heapq`."""

from typing import NamedTuple

import numpy as np

from rounding.runtime.arrays import Floats, Ints
from rounding.runtime.jit import allocating, inlined, routine


class NodeQueue(NamedTuple):
    """A binary heap by bound. A tree keeps each node's data under its slot, which never moves."""

    bound: Floats  # [place]
    slot: Ints  # [place]; the places from `size` on hold the free slots
    size: Ints  # [1]


@allocating
def new_queue(slots: int) -> NodeQueue:
    return NodeQueue(np.empty(slots), np.arange(slots), np.zeros(1, np.int64))


@inlined
def lowest_bound(queue: NodeQueue) -> float:
    return queue.bound[0] if queue.size[0] else np.inf


@inlined
def free_slot(queue: NodeQueue, later: int) -> int:
    """The slot that a push will take after so many others; -1 if there is no room."""
    at = queue.size[0] + later
    return queue.slot[at] if at < len(queue.slot) else -1


@routine
def push(queue: NodeQueue, bound: float) -> None:
    at, slot = queue.size[0], free_slot(queue, 0)
    while at > 0 and queue.bound[(at - 1) // 2] > bound:
        parent = (at - 1) // 2
        queue.bound[at], queue.slot[at], at = queue.bound[parent], queue.slot[parent], parent
    queue.bound[at], queue.slot[at], queue.size[0] = bound, slot, queue.size[0] + 1


@routine
def pop(queue: NodeQueue) -> int:
    """The lowest node's slot. It becomes the first free one."""
    size = queue.size[0] = queue.size[0] - 1
    bound, slot, lowest, at = queue.bound[size], queue.slot[size], queue.slot[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and queue.bound[child + 1] < queue.bound[child]
        if queue.bound[child] >= bound:
            break
        queue.bound[at], queue.slot[at], at = queue.bound[child], queue.slot[child], child
    queue.bound[at], queue.slot[at] = bound, slot
    queue.slot[size] = lowest
    return lowest


@inlined
def prune(queue: NodeQueue, cutoff: float) -> None:
    """Free the slots of the nodes whose bound has reached the cutoff."""
    size, queue.size[0] = queue.size[0], 0
    for at in range(size):
        if queue.bound[at] < cutoff:
            queue.slot[at], queue.slot[queue.size[0]] = queue.slot[queue.size[0]], queue.slot[at]
            push(queue, queue.bound[at])
