"""Which devices run the relaxation, and how much each takes at once."""

from typing import Any

import jax

from jaxopt_cmfl.errors import CmflError, one_of

DEVICES = ("auto", "cpu", "gpu")

_CPU_WEIGHTS = 2**14  # a batch this size stays in a core's cache
_GPU_WEIGHTS = 2**22
_BYTES_PER_WEIGHT = 64  # logits, optimiser state, gradients and temporaries
_BATCHES_IN_FLIGHT = 4


def find_devices(device: str) -> list[Any]:
    if one_of("device", device, DEVICES) == "auto":
        return list(jax.local_devices())
    try:
        return list(jax.local_devices(backend=device))
    except RuntimeError:
        raise CmflError(
            f"device {device!r} was asked for, but JAX finds none; use --device auto, or for an "
            'NVIDIA GPU check its driver and run: pip install "jaxopt-cmfl[cuda]"'
        ) from None


def weights_per_batch(device: Any) -> int:
    """How many assignment weights (starts x sites x customers x instances) go in one batch."""
    if device.platform == "cpu":
        return _CPU_WEIGHTS
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**31)
    return min(_GPU_WEIGHTS, memory // (_BYTES_PER_WEIGHT * _BATCHES_IN_FLIGHT))
