"""Whether coordinates are longitude and latitude, which an instance file does not say."""

from typing import Any

import numpy as np

MOST_DEGREES = (360, 90)  # of longitude and latitude


def could_be_degrees(points: Any) -> bool:
    return bool((np.abs(points) <= MOST_DEGREES).all())


def looks_like_degrees(points: Any) -> bool:
    """Places on a plane are mostly measured from a corner or the middle; these are far from 0."""
    nearest, spread = np.abs(points).min(axis=0), np.ptp(points, axis=0)
    is_far = ((nearest > 1) & (nearest > spread / 2)).any()
    return could_be_degrees(points) and bool(is_far and (points % 1).any())
