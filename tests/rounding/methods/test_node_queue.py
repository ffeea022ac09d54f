import heapq

import numpy as np
from hypothesis import given

from rounding.methods.node_queue import free_slot, lowest_bound, new_queue, pop, prune, push
from rounding.runtime.jit import kernel

from helpers import seeds

SLOTS = 8


@kernel
def play(bounds, choices):
    """Each popped node's bound, as the queue has it and as its slot does."""
    queue, stored, popped = new_queue(SLOTS), np.empty(SLOTS), np.zeros((len(bounds), 2))
    for at in range(len(bounds)):
        if choices[at] == 0:
            prune(queue, bounds[at])
        elif choices[at] < 4 and queue.size[0]:
            popped[at, 0] = lowest_bound(queue)
            popped[at, 1] = stored[pop(queue)]
        elif free_slot(queue, 0) >= 0:
            stored[free_slot(queue, 0)] = bounds[at]
            push(queue, bounds[at])
    return popped


@given(seeds)
def test_nodes_leave_lowest_first_and_keep_their_slots(seed):
    rng, heap = np.random.default_rng(seed), []
    bounds, choices = rng.integers(1, 30, 200) + 0.0, rng.integers(0, 10, 200)
    for bound, choice, popped in zip(bounds, choices, play(bounds, choices), strict=True):
        if choice == 0:
            heap = sorted(each for each in heap if each < bound)
        elif choice < 4 and heap:
            assert popped.tolist() == [heapq.heappop(heap)] * 2
        elif len(heap) < SLOTS:
            heapq.heappush(heap, bound)
