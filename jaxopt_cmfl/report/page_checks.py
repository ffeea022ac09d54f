"""Checks on where a page goes, which a command makes before it loads the solver."""

from contextlib import suppress
from pathlib import Path

from jaxopt_cmfl.model.errors import InputError, import_extra


def is_report(path: Path) -> bool:
    """Whether we wrote this file, so that a resumed run may write it again."""
    with suppress(OSError), path.open("rb") as file:
        return b'<meta name="generator" content="jaxopt-cmfl' in file.read(400)
    return False


def check_report(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is written to a .html file")
    import_extra("jinja2", "report")
    import_extra("matplotlib", "report")
