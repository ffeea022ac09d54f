"""JAX's settings while our code runs. They hold on this thread alone, and the user's come back."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax


@contextmanager
def usual_promotion() -> Iterator[None]:
    """For code that runs inside a user's own transformations."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def solver_settings() -> Iterator[None]:
    """For a solve, whose plans must not depend on how the user has set JAX up."""
    has_mesh = not jax.sharding.get_abstract_mesh().empty  # setting one is an error inside `jit`
    with (
        usual_promotion(),
        jax.set_mesh(None) if has_mesh else nullcontext(),
        jax.disable_jit(disable=False),
        jax.enable_x64(new_val=False),
        jax.debug_nans(new_val=False),  # padding may hold them, and infinities
        jax.debug_infs(new_val=False),
        jax.default_matmul_precision("highest"),  # a GPU's default has ten bits
    ):
        yield
