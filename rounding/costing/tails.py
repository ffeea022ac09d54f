"""Take one customer out of the distribution of a weighted sum of requests."""

from rounding.runtime.arrays import Floats
from rounding.runtime.jit import inlined

NEGLIGIBLE_CHANCE = 1e-200  # flushed to 0, because subnormal numbers are slow


@inlined
def tail_without(tail: Floats, p: float, weight: int, least: int) -> float:
    """The chance that the others weigh `least` or more. `tail[c]` is the same for all, and c.

    It works from whichever end is stable.
    """
    if least <= 0:
        return 1.0
    q = 1 - p
    if p <= q:
        chance, own, passed = 1.0, 1 / q, p / q
        for c in range((least - 1) % weight + 1, least + 1, weight):
            chance = own * tail[c] - passed * chance
        return chance
    chance, own, passed = 0.0, 1 / p, q / p
    for c in range(least + (len(tail) - 1 - least) // weight * weight, least, -weight):
        chance = own * tail[c] - passed * chance
    return chance
