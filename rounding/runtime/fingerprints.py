"""Fingerprints of source code. Numba sees edits to a kernel's own file, but not to its callees."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from rounding\.([\w.]+) import", re.MULTILINE)


@cache
def digest_with_imports(path: Path) -> str:
    """Of a module's text and that of every module of `rounding` that it imports, however deeply."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for name in _IMPORT.findall(source):
        digest.update(digest_with_imports(_path_of(name.decode())).encode())
    return digest.hexdigest()


def _path_of(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
