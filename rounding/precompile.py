"""Compile a group of kernels on all cores. Numba uses one per process, so helpers share the parts
out among themselves, and pass the code on through the cache."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rounding.kernel_examples import GROUPS
from rounding.runtime.budget import compiling
from rounding.runtime.cache import delete_unused, key_of, load, making, store
from rounding.runtime.fingerprints import code_key
from rounding.runtime.jit import CAN_STORE, FOLDER
from rounding.runtime.processes import IS_HELPER, count_cores, start_helper, stop

_LOCK = threading.RLock()
_COMPILED: set[str] = set()


@contextmanager
def compiling_ahead(group: str) -> Iterator[None]:
    """The helpers work on during the block, which is the place for another compiler's turn.

    With no cache to fill, this does nothing, and each kernel compiles when it is needed.
    """
    with ExitStack() as stack:
        if missing := _missing(group):
            stack.enter_context(_LOCK)
            stack.enter_context(compiling())
            helpers = []
            with suppress(OSError):  # this process then compiles their parts too
                for _ in range(0 if IS_HELPER else min(count_cores(), len(_missing(group))) - 1):
                    helpers.append(start_helper(__name__, group))
                    stack.callback(stop, helpers[-1])
            _compile(missing[0], wait=False)
        yield
        if missing:
            for wait in False, True:  # first whatever nobody else has taken
                for part in missing:
                    _compile(part, wait=wait)
            delete_unused()
    _COMPILED.add(group)


def compile_kernels(group: str) -> None:
    with compiling_ahead(group):
        pass


def _missing(group: str) -> list[Callable[[], object]]:
    if not CAN_STORE or group in _COMPILED:
        return []
    return [part for part in GROUPS[group] if load(_marker(part), len) is None]


def _marker(part: Callable[[], object]) -> Path:
    assert FOLDER is not None
    return FOLDER / f"complete-{key_of(code_key(Path(__file__)), part.__name__)}"


def _compile(part: Callable[[], object], *, wait: bool) -> None:
    with making(marker := _marker(part), wait=wait) as is_ours:
        if is_ours and load(marker, len) is None:
            part()
            store(marker, bytes)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # compiling makes many objects, and little garbage
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for each in GROUPS[sys.argv[1]]:
        _compile(each, wait=False)
    os._exit(0)
