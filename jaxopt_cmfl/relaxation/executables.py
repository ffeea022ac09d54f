"""The compiled relaxation, kept on disk.

JAX's own cache is a global setting, and would still trace the function on every run, which takes
longer than solving a thousand instances.
"""

import contextlib
import hashlib
import os
import pickle
import tempfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from llvmlite import binding

from rounding.cache import cache_folder

_LOADED: dict[tuple[Any, ...], Any] = {}


def executable(
    optimizer: Any, learning_rate: float, steps: int, devices: list[Any], arguments: tuple[Any, ...]
) -> Any:
    """`descent.batched_relax` for these arguments' shapes. A user's optimiser is not stored."""

    def jitted() -> Any:
        from jaxopt_cmfl.relaxation.descent import batched_relax  # a stored one needs no Optax

        return batched_relax(optimizer, learning_rate, steps, devices[0].platform)

    if optimizer is not None:
        return jitted()
    key = learning_rate, steps, arguments[0].allowed.shape, arguments[1].shape, tuple(devices)
    if (compiled := _LOADED.get(key)) is None:
        folder = cache_folder("jax")
        description = repr(
            (_environment(), key, devices[0].device_kind, devices[0].client.platform_version)
        )
        path = folder and folder / hashlib.sha256(description.encode()).hexdigest()[:32]
        if (compiled := _load(path, devices)) is None:
            compiled = jitted().lower(*arguments).compile()
            _store(path, compiled)
        _LOADED[key] = compiled
    return compiled


@cache
def _environment() -> tuple[Any, ...]:
    """All else that the machine code depends on. Several kinds of processor may share a cache."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "optax")]
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return (
        hashlib.sha256(b"".join(sources)).hexdigest(),
        versions,
        processor,
        os.environ.get("XLA_FLAGS"),
        jax.config.read("jax_enable_x64"),
    )


def _load(path: Path | None, devices: list[Any]) -> Any:
    with contextlib.suppress(Exception):  # absent, damaged or unsupported: compiling will do
        from jax.experimental.serialize_executable import deserialize_and_load

        checksum, content = path.read_bytes().split(b"\n", 1) if path else (b"", b"")
        if hashlib.sha256(content).hexdigest().encode() == checksum:
            code, inputs, outputs = pickle.loads(content)
            return deserialize_and_load(code, inputs, outputs, devices[0].client, devices)
    return None


def _store(path: Path | None, compiled: Any) -> None:
    if path is None:
        return
    with contextlib.suppress(Exception), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        from jax.experimental.serialize_executable import serialize

        content, draft = pickle.dumps(serialize(compiled)), Path(folder, "draft")
        draft.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
        draft.replace(path)
