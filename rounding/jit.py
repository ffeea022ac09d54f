"""How functions are compiled with Numba: `kernel` is called from Python, the rest by kernels."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.types import unliteral

from rounding.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Infinities are used throughout, but never so as to make a NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"nnan", "nsz"}}


def _source_digest() -> str:
    """Numba only notices edits to a kernel's own file, so the cache is keyed on all of them.

    Their paths and times count too, as they do for Numba: a folder is then all fresh or all absent.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"rounding.jit" in source:
            digest.update(source + os.fsencode(path) + b"%d" % path.stat().st_mtime_ns)
    return digest.hexdigest()[:16]


FOLDER = cache_folder(f"numba-{_source_digest()}")


class _BestEffortCache(FunctionCache):
    """A damaged cache or a full disk costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """An entry point: cached on disk, and runs without the interpreter lock."""
    return _entry(function, nogil=True)


def brief_kernel(function: F) -> F:
    """An entry point so short that winning the interpreter lock back would take longer."""
    return _entry(function, nogil=False)


def _entry(function: F, nogil: bool) -> F:
    dispatcher: Any = numba.njit(nogil=nogil, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if FOLDER is not None:
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, str(FOLDER)
        try:
            with contextlib.suppress(RuntimeError):  # Numba found no folder it can write to
                dispatcher._cache = _BestEffortCache(function)
        finally:
            config.CACHE_DIR = previous
    return cast(F, dispatcher)


def _inner(function: F, **options: Any) -> F:
    """Only compiled code may call the result: it has no wrapper for Python."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**wrappers, **_OPTIONS, **options)(function)
    resolve = dispatcher.get_call_template
    # Otherwise Numba compiles once more for each constant that is passed.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(F, dispatcher)


def routine(function: F) -> F:
    """Inner code. It cannot allocate, and in return pays for no reference counting."""
    return _inner(function, _nrt=False)


def inlined(function: F) -> F:
    """A `routine` that is small or has one caller, so passing its arguments would be waste."""
    return _inner(function, _nrt=False, forceinline=True)


def pasted(function: F) -> F:
    """Its source is pasted into the caller, so it may return a slice, which a `routine` may not."""
    return _inner(function, inline="always")


def allocating(function: F) -> F:
    """Inner code that creates arrays."""
    return _inner(function, _nrt=True)
