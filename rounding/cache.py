"""Where compiled code is kept between runs."""

import os
import sys
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A writable folder for one kind of compiled code, or None if there is none."""
    try:
        folder = _cache_root() / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    return folder


def _cache_root() -> Path:
    if chosen := os.environ.get("CMFL_CACHE_DIR"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "jaxopt-cmfl"
