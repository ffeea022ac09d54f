import numpy as np
import pytest

from rounding.runtime import vectors
from rounding.runtime.jit import kernel
from rounding.runtime.primitives import copy, new_sorter, sort_smallest


@kernel
def smallest(values, wanted):
    sorter, count = new_sorter(len(values)), len(values)
    for at in range(len(sorter.keys)):
        sorter.keys[at] = -1e9  # what an earlier, longer list left behind
    copy(values, sorter.keys)
    for at in range(count):
        sorter.items[at] = at
    keys, items = np.empty(count + 1), np.empty(count + 1, np.int64)
    found = sort_smallest(sorter, count, wanted, keys, items)
    return keys[:found], items[:found]


@pytest.mark.parametrize("spread", [1, 4, 10**6])
def test_the_smallest_keys_come_in_order_at_every_length(spread):
    rng = np.random.default_rng(spread)
    for count in range(2 * vectors.SEVERAL):
        values = rng.integers(-spread, spread, count) / 3
        for wanted in count // 2, count + 3:
            keys, items = smallest(values, wanted)
            assert keys.tolist() == sorted(values)[:wanted]
            assert values[items].tolist() == keys.tolist() and len(set(items)) == len(items)
