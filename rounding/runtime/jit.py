"""How functions are compiled with Numba: `kernel` is called from Python, the rest by kernels."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rounding.runtime.cache import cache_folder, load, store, warn_of_slowdown
from rounding.runtime.fingerprints import code_key
from rounding.runtime.stopwatch import off_the_clock

F = TypeVar("F", bound=Callable[..., Any])

# Infinities are used throughout, but never so as to make a NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"nnan", "nsz"}}
_CONFIG: Any = numba.config
# A trial kernel cannot show that private parts still mean the same; the test suite can.
_TESTED_NUMBA = "0.68"

IS_COMPILED = not _CONFIG.DISABLE_JIT
FOLDER = cache_folder("kernels", to_write=False) if IS_COMPILED else None
CAN_STORE = FOLDER is not None and cache_folder("kernels") is not None


def _hooks_work() -> bool:
    """Tried once for each version of Numba."""
    marker = FOLDER and FOLDER / f"hooks-{code_key(Path(__file__))}"
    if marker and load(marker, len) is not None:
        return True
    try:
        if numba.__version__.split(".")[:2] != _TESTED_NUMBA.split("."):
            raise NotImplementedError(f'for full speed: pip install "numba=={_TESTED_NUMBA}.*"')
        from rounding.runtime.numba_hooks import try_hooks

        try_hooks(FOLDER if CAN_STORE else None)
    except Exception as error:  # private parts may change in any way
        warn_of_slowdown(f"the solver is slower with Numba {numba.__version__}", error)
        return False
    if marker and CAN_STORE:
        store(marker, bytes)
    return True


USES_HOOKS = IS_COMPILED and os.environ.get("CMFL_NUMBA_HOOKS") != "0" and _hooks_work()
if USES_HOOKS:
    from rounding.runtime.numba_hooks import Kernel, inner_function


def kernel(function: F) -> F:
    """An entry point: cached on disk, and runs without the interpreter lock."""
    return _entry(function, nogil=True)


def brief_kernel(function: F) -> F:
    """An entry point so short that winning the interpreter lock back would take longer."""
    return _entry(function, nogil=False)


def routine(function: F) -> F:
    """Inner code. It cannot allocate, and in return pays for no reference counting."""
    return _inner(function, allocates=False)


def inlined(function: F) -> F:
    """A `routine` that is small or has one caller, so passing its arguments would be waste."""
    return _inner(function, allocates=False, forceinline=True)


def summing(function: F) -> F:
    """An `inlined` sum whose terms may be added in any order, so that it is vectorised."""
    flags = {*_OPTIONS["fastmath"], "reassoc"}
    return _inner(function, allocates=False, forceinline=True, fastmath=flags)


def pasted(function: F) -> F:
    """Its source is pasted into the caller, so it may return a slice, which a `routine` may not."""
    return _inner(function, allocates=None, inline="always")


def allocating(function: F) -> F:
    """Inner code that creates arrays."""
    return _inner(function, allocates=True)


def _entry(function: F, *, nogil: bool) -> F:
    if USES_HOOKS:
        return cast(F, Kernel(function, FOLDER, nogil=nogil, **_OPTIONS))
    previous = _CONFIG.CACHE_DIR
    if FOLDER is not None:  # Numba reads this when it decorates
        _CONFIG.CACHE_DIR = str(FOLDER / f"plain-{code_key(Path(function.__code__.co_filename))}")
    try:
        dispatcher = numba.njit(nogil=nogil, cache=CAN_STORE, **_OPTIONS)(function)
    finally:
        _CONFIG.CACHE_DIR = previous
    return cast(F, off_the_clock(dispatcher) if IS_COMPILED else dispatcher)


def _inner(function: F, *, allocates: bool | None, **options: Any) -> F:
    if USES_HOOKS:
        return cast(F, inner_function(function, FOLDER, allocates=allocates, **_OPTIONS | options))
    return cast(F, numba.njit(**_OPTIONS)(function))
