"""Stopwatches for `cmfl bench`."""

import time
from collections.abc import Callable
from typing import Any

_REPEAT_SECONDS = 0.3


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def time_repeated(function: Callable[[], Any]) -> tuple[float, float]:
    """The seconds of the first call, which may compile, and the mean of later ones."""
    first, _ = timed(function)
    began, runs = time.perf_counter(), 0
    while runs < 2 or time.perf_counter() - began < _REPEAT_SECONDS:
        function()
        runs += 1
    return first, (time.perf_counter() - began) / runs
