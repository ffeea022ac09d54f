"""One node's price relaxation as plain arrays: what the host hands to a device, and gets back.

Everything is float32, padded, and in units of a typical cost. The relaxation only proposes prices.
"""

from typing import Any, NamedTuple

import numpy as np

from rounding.runtime.arrays import record_type

DAYS = 6  # per site, once its days are merged
RULED_OUT = 1e9

# Fields of one type, so that each table reaches the device as one matrix.
LANE_SITE = record_type(
    [
        (name, np.float32)
        for name in (
            "opening_cost",
            "subsource_cost",
            "min_customers",
            "capacity",
            "subsource_capacity",
            "must_open",  # 1 or 0, like the next two
            "may_open",
            "can_overflow",
            "is_open",  # the last soft value, from which the next may not stray far
            "curvature",  # of its cost, in the variance of its load
        )
    ]
)
LANE_CUSTOMER = record_type([(name, np.float32) for name in ("exists", "variance", "width")])
LANE_WHOLE = record_type([(name, np.float32) for name in ("required_capacity", "site_width")])


class Lane(NamedTuple):
    """A pytree. The three tables are matrices, with a column per field of their type."""

    pair_cost: Any  # [site, customer]; RULED_OUT where the pair is
    transfer_cost: Any  # [from, to]; RULED_OUT where there is no sink
    amounts: Any  # [site or 1, day, customer]: the day's chance times the amount asked for
    chance: Any  # [site, day]
    assignment: Any  # [site, customer]: the last soft values, each given that the site is open
    sites: Any
    customers: Any
    whole: Any
    prices: Any  # [START etc., price], as `split_prices` reads them


START, STEP, FLOOR, CEILING = range(4)


class Prices(NamedTuple):
    customer: Any  # [customer]: for being assigned
    cover: Any  # [1]: for rule 3
    minimum: Any  # [site]: for its min_customers
    sink: Any  # [site]: for its spare capacity
    # [site, day], from 0 to 1: how much of each rise in the site's slope the day's price has.
    subsource: Any
    overflow: Any


class Ascent(NamedTuple):
    """What a device made of a lane."""

    prices: Any
    assignment: Any
    is_open: Any


def count_prices(sites: int, customers: int, days: int = DAYS) -> int:
    return customers + 1 + 2 * sites + 2 * sites * days


def split_prices(vector: Any, sites: int, customers: int) -> Prices:
    """Views of a NumPy or a JAX vector."""
    first = customers + 1
    daily = vector[first + 2 * sites :].reshape(2, sites, -1)
    return Prices(
        vector[:customers],
        vector[customers:first],
        vector[first : first + sites],
        vector[first + sites : first + 2 * sites],
        daily[0],
        daily[1],
    )


def padded_shape(sites: int, customers: int) -> tuple[int, int]:
    return _padded(sites, _FEWEST_SITES), _padded(customers, _FEWEST_CUSTOMERS)


_FEWEST_SITES, _FEWEST_CUSTOMERS = 8, 64
_SIZES_PER_DOUBLING = 4  # few shapes to compile, and at most a fifth is padding


def _padded(size: int, smallest: int) -> int:
    size = max(size, smallest)
    step = (1 << (size - 1).bit_length()) // (2 * _SIZES_PER_DOUBLING)
    return -(-size // step) * step
