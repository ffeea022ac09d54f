"""The compiled relaxation, kept on disk.

JAX's own cache is a global setting, and would still trace the function on every run, which takes
longer than solving a thousand instances.
"""

import importlib
import os
import pickle
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from rounding.runtime.cache import cache_folder, key_of, load, store

_LOADED: dict[tuple[Any, ...], Any] = {}


def executable(
    optimizer: Any, learning_rate: float, steps: int, sharding: Any, arguments: tuple[Any, ...]
) -> Any:
    """`annealing.batched_relax` for these arguments' shapes. A user's optimiser is not stored.

    It takes NumPy arrays, which is several times quicker than placing them first.
    """
    devices = list(sharding.mesh.devices)

    def jitted() -> Any:
        from jaxopt_cmfl.relaxation.annealing import batched_relax  # a stored one needs no Optax

        return batched_relax(optimizer, learning_rate, steps, devices[0].platform)

    if optimizer is not None:
        return lambda data, noise: jitted()(jax.device_put(data, sharding), noise)
    key = learning_rate, steps, arguments[0].allowed.shape, arguments[1].shape, tuple(devices)
    if (compiled := _LOADED.get(key)) is None:
        folder = cache_folder("jax")
        device = devices[0].device_kind, devices[0].client.platform_version
        path = folder and folder / key_of(_environment(), key, device)
        if (compiled := path and load(path, partial(_rebuild, devices))) is None:
            compiled = (
                jitted().lower(jax.device_put(arguments[0], sharding), arguments[1]).compile()
            )
            if path:
                store(path, lambda: pickle.dumps(_serialisation().serialize(compiled)))
        _LOADED[key] = compiled
    return compiled


@cache
def _environment() -> tuple[Any, ...]:
    """All else that the machine code depends on."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "optax")]
    return sources, versions, os.environ.get("XLA_FLAGS")


def _rebuild(devices: list[Any], content: bytes) -> Any:
    return _serialisation().deserialize_and_load(*pickle.loads(content), devices[0].client, devices)


def _serialisation() -> Any:
    """It is experimental. Should it go, `load` and `store` say so, and each run compiles."""
    return importlib.import_module("jax.experimental.serialize_executable")
