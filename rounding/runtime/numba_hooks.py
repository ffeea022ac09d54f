"""Every use of Numba's private parts. They only save time, and `jit` does without if they fail."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from rounding.runtime.cache import key_of, load, store
from rounding.runtime.fingerprints import digest_with_imports


def code_key(path: Path) -> str:
    """Names the machine code of a module's kernels."""
    config: Any = numba.config
    chosen = [getattr(config, name, None) for name in ("CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK")]
    return key_of(digest_with_imports(path), numba.__version__, chosen)


class _KernelCache:
    """In place of Numba's cache, which goes by paths and file times, and trusts what it reads."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self.cache_path = function, folder

    def _path(self, signature: Any) -> Path:
        name = self._function.__name__
        key = key_of(code_key(Path(self._function.__code__.co_filename)), name, str(signature))
        return self.cache_path / f"{name}-{key}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        def rebuild(content: bytes) -> Any:
            context.refresh()
            return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))

        return load(self._path(signature), rebuild)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        store(self._path(signature), lambda: numba.core.serialize.dumps(compiled._reduce()))


def entry_point(function: Callable[..., Any], folder: Path | None, **options: Any) -> Any:
    dispatcher: Any = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if not hasattr(dispatcher._cache, "load_overload"):
        raise TypeError("a dispatcher's cache has changed")
    if folder is not None:
        dispatcher._cache = _KernelCache(function, folder)
    return dispatcher


def inner_function(function: Callable[..., Any], *, allocates: bool | None, **options: Any) -> Any:
    """Only compiled code may call the result: it has no wrapper for Python."""
    options |= {} if allocates is None else {"_nrt": allocates}
    dispatcher: Any = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(
        function
    )
    resolve, plain = dispatcher.get_call_template, numba.core.types.unliteral
    # Otherwise Numba compiles once more for each constant that is passed.
    dispatcher.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(plain, arguments)), {name: plain(kind) for name, kind in dict(keywords).items()}
    )
    return dispatcher


def try_hooks(folder: Path | None) -> None:
    """Compile, store and load a small kernel. Raises if this Numba does not take the hooks."""
    double = inner_function(lambda x: 2 * x, allocates=False, forceinline=True)

    def trial(x: int) -> int:
        return int(double(x) + double(x=1))

    for _ in range(2):
        if entry_point(trial, folder)(3) != 8:
            raise ArithmeticError("a trial kernel gave the wrong answer")
