"""Compiled code on disk: one checksummed file per entry, named after all that it depends on."""

import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_UNUSED_SECONDS = 30 * 24 * 3600  # then an entry is deleted
_PATIENCE_SECONDS, _POLL_SECONDS = 120, 0.02  # for a process that is stopped, not dead


class Slowdown(UserWarning):
    """Something that costs time, but does not change any answer."""


def cache_folder(name: str, *, to_write: bool = True) -> Path | None:
    """The folder for one kind of compiled code, or None if there is none that will do."""
    try:
        folder = _cache_root() / name
        folder.mkdir(parents=True, exist_ok=True)
        if to_write:
            tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder if os.access(folder, os.X_OK) else None


def _cache_root() -> Path:
    if chosen := os.environ.get("CMFL_CACHE_DIR"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "jaxopt-cmfl"


def key_of(*parts: object) -> str:
    """A name for code that depends on these and on this machine, but on no path or file time."""
    text = repr((processor(), sys.version_info[:2], parts))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@cache
def processor() -> tuple[str, ...]:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def load(path: Path, rebuild: Callable[[bytes], T]) -> T | None:
    """The entry, or None if it is absent or of no use."""
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum != _checksum(content):
            raise ValueError("it is damaged")
        value = rebuild(content)
    except FileNotFoundError:
        return None
    except Exception as error:  # a library's loader may raise anything
        warn_of_slowdown(
            f"compiled code in {path.parent} cannot be used, so it is made again", error
        )
        with contextlib.suppress(OSError):  # it may be another user's
            path.unlink()
        return None
    with contextlib.suppress(OSError):  # it may be another user's
        path.touch()
    return value


def store(path: Path, serialise: Callable[[], bytes]) -> None:
    """Write the entry whole or not at all."""
    try:
        content = serialise()
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(_checksum(content) + b"\n" + content)
            draft.replace(path)
    except Exception as error:  # a full disk, or a library that cannot serialise it
        warn_of_slowdown(f"compiled code cannot be kept in {path.parent}", error)


@contextlib.contextmanager
def making(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Wait while another process makes this entry, and keep others waiting meanwhile.

    Without `wait`, it gives False in place of waiting.
    """
    import portalocker

    claim = path.with_name(f"making-{path.name}")
    lock = portalocker.Lock(claim, timeout=_PATIENCE_SECONDS * wait, check_interval=_POLL_SECONDS)
    try:
        lock.acquire()
    except portalocker.AlreadyLocked:
        is_ours = wait
    except (portalocker.LockException, OSError):  # as on some network disks: it is made twice
        is_ours = True
    else:
        is_ours = True
    try:
        yield is_ours
    finally:
        lock.release()
    if is_ours:
        with contextlib.suppress(OSError):  # another process was first
            claim.unlink()


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def delete_unused() -> None:
    """Drop the entries of other versions and machines, once no run has used them for a month."""
    root, oldest = _cache_root(), time.time() - _UNUSED_SECONDS
    hashed = "[0-9a-f]" * 16  # the root may be any folder, so only names of ours are touched
    for pattern in f"kernels/*{hashed}", f"jax/{hashed}{hashed}", f"jax/making-{hashed}{hashed}":
        for path in root.glob(pattern):
            with contextlib.suppress(OSError):  # another run was first, or it is another user's
                if path.stat().st_mtime < oldest:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
                    for marker in root.glob(f"kernels/complete-{hashed}{hashed}"):
                        marker.unlink()  # its version may have lost a kernel that it rarely uses


def warn_of_slowdown(what: str, error: Exception) -> None:
    cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
    warnings.warn(f"{what} ({type(error).__name__}: {cause})", Slowdown, stacklevel=3)
