"""Which devices run the relaxation, and how much each takes at once."""

import os
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxopt_cmfl.model.errors import CmflError, one_of

DEVICES = ("auto", "cpu", "gpu")

_CPU_WEIGHTS = 2**14  # a batch this size stays in a core's cache
_GPU_WEIGHTS = 2**22
_BYTES_PER_WEIGHT = 64  # logits, optimiser state, gradients and temporaries
_BATCHES_IN_FLIGHT = 4

_started_in: list[int] = []  # the process in which we first used JAX


def find_devices(device: str, *, is_small: bool = False) -> list[Any]:
    """`is_small` says that the whole work takes a CPU less time than a GPU needs to start."""
    _refuse_after_fork()
    if one_of("device", device, DEVICES) == "auto":
        with suppress(RuntimeError):  # the user has turned JAX's CPU off
            if is_small:
                return list(jax.local_devices(backend="cpu"))
        return list(jax.local_devices())
    try:
        return list(jax.local_devices(backend=device))
    except RuntimeError:
        raise CmflError(
            f"device {device!r} was asked for, but JAX finds none; use --device auto, or for an "
            'NVIDIA GPU check its driver and run: pip install "jaxopt-cmfl[cuda]"'
        ) from None


def _refuse_after_fork() -> None:
    if not _started_in:
        _started_in.append(os.getpid())
    if _started_in[0] != os.getpid():  # a fork has none of JAX's threads, and would wait for them
        raise CmflError(
            "JAX cannot run in a process that was forked after a solve; start processes with "
            'multiprocessing.get_context("spawn"), or let solve_batch use the cores'
        )


def weights_per_batch(device: Any) -> int:
    """How many assignment weights (starts x sites x customers x instances) go in one batch."""
    if device.platform == "cpu":
        return _CPU_WEIGHTS
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**31)
    return min(_GPU_WEIGHTS, memory // (_BYTES_PER_WEIGHT * _BATCHES_IN_FLIGHT))


class Devices:
    """Those of one run. A batch is split evenly between them."""

    def __init__(self, device: str, *, is_small: bool = False) -> None:
        self.all = find_devices(device, is_small=is_small)
        self.platform, self.weights_each = self.all[0].platform, weights_per_batch(self.all[0])
        mesh = Mesh(np.array(self.all), ("lanes",))
        self.sharding = NamedSharding(mesh, PartitionSpec("lanes"))

    @property
    def batch_weights(self) -> int:
        return self.weights_each * len(self.all)

    def host_lanes(self, used: int, lanes: int, *, fewest: int) -> int:
        """How many of a batch's lanes the host fills. A GPU's has thousands, and pads the rest."""
        each = 1 << (-(-used // len(self.all)) - 1).bit_length()
        return min(max(each, fewest) * len(self.all), lanes)

    def padded(self, batch: Any, lanes: int) -> Any:
        return batch if len(batch[0]) == lanes else _padder(lanes, self.sharding)(batch)


@lru_cache(maxsize=32)
def _padder(lanes: int, sharding: NamedSharding) -> Any:
    def pad(array: Any) -> Any:
        return jnp.pad(array, [(0, lanes - len(array))] + [(0, 0)] * (array.ndim - 1))

    return jax.jit(partial(jax.tree.map, pad), in_shardings=sharding, out_shardings=sharding)
