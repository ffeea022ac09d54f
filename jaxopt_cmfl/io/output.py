"""Writing a file whole or not at all, and never over one that was not meant to go."""

import io
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxopt_cmfl.model.errors import CmflError, InputError, note

PathLike = str | os.PathLike[str]

DRAFTS: set[Path] = set()  # for whoever ends the process without unwinding it


def check_outputs(outputs: Iterable[tuple[Path | None, bool]], inputs: Sequence[Path]) -> None:
    """Refuse bad output paths before any work is done. Each comes with whether it may exist."""
    seen = set()
    for path, overwrite in outputs:
        if path is not None:
            with writing(path):
                if path.is_file() and any(read.exists() and path.samefile(read) for read in inputs):
                    raise InputError(
                        f"{path}: is also an input; choose another name for the output"
                    )
                if path.resolve() in seen:
                    raise InputError(f"{path}: is given for two different outputs")
                seen.add(path.resolve())
            check_target(path, overwrite=overwrite)


def check_target(path: Path, *, overwrite: bool) -> None:
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if not path.exists() and not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: the folder {path.parent} cannot be written to")
        if path.is_file() and path.stat().st_size and not overwrite:
            raise InputError(
                f"{path}: already exists; pass --overwrite (overwrite=True) to replace it"
            )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CmflError(
            f"{path}: cannot write it: {(error.strerror or str(error)).lower()}"
        ) from None


@contextmanager
def replacing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """A draft to write to, which takes the path's place only if the block succeeds."""
    check_target(path, overwrite=overwrite)
    with writing(path):
        if path.exists() and not path.is_file():  # a device or a pipe
            yield path
            return
        target = path.resolve()
        draft = target.with_name(f".{secrets.token_hex(4)}.{target.name[-100:]}")
        DRAFTS.add(draft)
        try:
            yield draft
            if target.exists():
                open_locked(target).close()  # a running batch must not lose its file
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
            DRAFTS.discard(draft)


def open_locked(path: Path) -> io.FileIO:
    """Open for appending, under a lock that the system lifts when this process ends."""
    import portalocker  # slow to import

    file = path.open("a+b", buffering=0)
    try:
        portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
    except portalocker.AlreadyLocked:
        file.close()
        raise InputError(f"{path}: another run is writing to it") from None
    except portalocker.LockException:
        note(f"{path}: this file system has no locks, so make sure that no other run writes to it")
    return file
