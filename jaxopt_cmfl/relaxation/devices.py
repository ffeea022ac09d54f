"""Which devices run the relaxation, and how much each takes at once."""

import os
from contextlib import suppress
from typing import Any

import jax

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
