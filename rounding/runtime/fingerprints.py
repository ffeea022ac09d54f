"""Fingerprints of source code. Numba sees edits to a kernel's own file, but not to its callees."""

import hashlib
import re
from functools import cache
from pathlib import Path

import numba

from rounding.runtime.cache import key_of

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^ *from rounding\.([\w.]+) import", re.MULTILINE)
# Those of Numba that change the machine code.
_SETTINGS = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE"


@cache
def code_key(path: Path) -> str:
    """Names the machine code of a module's kernels."""
    chosen = [getattr(numba.config, name, None) for name in _SETTINGS]
    return key_of(_digest_with_imports(path), numba.__version__, chosen)


@cache
def _digest_with_imports(path: Path) -> str:
    """Of a module's text and that of every module of `rounding` that it imports, however deeply."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for name in _IMPORT.findall(source):
        digest.update(_digest_with_imports(_path_of(name.decode())).encode())
    return digest.hexdigest()


def _path_of(module: str) -> Path:
    path = _PACKAGE.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
