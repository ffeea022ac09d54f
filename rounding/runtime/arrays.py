"""The array types that kernels take."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any

A = TypeVar("A", bound=NDArray[Any])


def record_type(fields: list[tuple[str, Any]]) -> np.dtype[Any]:
    """A type whose fields are attributes in plain Python too, as under NUMBA_DISABLE_JIT."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


def frozen(array: A) -> A:
    """The array, made read-only. Numba compiles apart for read-only and writable arrays."""
    array.setflags(write=False)
    return array
