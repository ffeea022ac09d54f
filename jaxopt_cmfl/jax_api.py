"""The solver as a JAX function. With `polish=False` it imports neither Numba nor OR-Tools."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxopt_cmfl.io.configs import ConfigSource, make_config
from jaxopt_cmfl.model.config import Config
from jaxopt_cmfl.model.errors import (
    InputError,
    brief,
    is_tracer,
    one_of,
    refuse_tracers,
    whole_number,
)
from jaxopt_cmfl.model.values import as_plain
from jaxopt_cmfl.relaxation.counts.site_choice import States
from jaxopt_cmfl.relaxation.counts.solver import Settings
from jaxopt_cmfl.relaxation.hardware import DEVICES, default_hardware
from jaxopt_cmfl.relaxation.settings import check_optimizer, tracing_settings
from jaxopt_cmfl.traced.count_problem import refuse_other_models
from jaxopt_cmfl.traced.derivatives import solve_with_derivative
from jaxopt_cmfl.traced.fields import Fields, Outline, read_fields
from jaxopt_cmfl.traced.relaxed import Relaxed
from jaxopt_cmfl.traced.solution import JaxSolution, Method

_STEPS, _STARTS = 21, 12
_SMALL_PAIRS = 512  # with more, the steps grow as the fourth root of the pairs
_MOST_STEPS, _MOST_STARTS = 100_000, 256


@tracing_settings()
def solve_jax(
    allocation_cost: Any = None,
    *,
    polish: bool = True,
    objective: str | None = None,
    seed: int | None = None,
    optimizer: Any = None,
    steps: int | None = None,
    starts: int | None = None,
    preset: str | None = None,
    config: ConfigSource = None,
    time_limit: float | None = None,
    device: str | None = None,
    workers: int | None = None,
    temperature: Any = None,
    **fields: Any,
) -> JaxSolution:
    """Solve one instance as a JAX function, so that `jit`, `vmap`, `scan` and `grad` apply.

    The fields and the temperature may be traced. The other arguments are fixed when it is
    compiled. Allocation, service and opening costs may be negative.

    Args:
        allocation_cost: [site, customer]; inf forbids a pair.
        polish: True gives `solve`'s answer, from a call to the host. False stays in JAX, takes only
            unit demand with one probability, and seldom proves its plan optimal.
        objective: "paper", "expected" or "history"; by default as the fields suggest.
        seed: the same input and seed give the same answer, unless a time limit cuts in.
        optimizer: an Optax optimiser for the relaxation's prices.
        steps: of the count relaxation, in each start. With `polish=False` the default is 21, and
            more for a large instance.
        starts: of that relaxation, at most. With `polish=False` the default is 12.
        preset: with `polish=True`, like the next four: "fast", "default" or "prove".
        config: a TOML file or a mapping with changes to the preset.
        time_limit: seconds per instance, compiling aside; then the best plan so far is returned.
        device: "auto", "cpu" or "gpu", for the relaxation. While it is traced, that uses the CPU.
        workers: how many cores to use; by default all. The plans do not depend on it.
        temperature: with `polish=False`, it makes `soft_assignment` differentiable. A site that
            costs a customer this much more gets 1/e of the weight.
        fields: the others of `Instance`.

    Returns:
        A plan with its cost and a lower bound. A bad value gives no plan.

    Raises:
        InputError: a shape or an option is not valid, or `polish=False` does not take the demand
            or a rule.
        CmflError: it is differentiated where it has no derivative.
    """
    refuse_tracers("polish", polish)
    if not isinstance(polish, bool | np.bool_):
        raise InputError(f"polish: expected True or False, got {brief(polish)}")
    for_host = {"preset": preset, "config": config, "time_limit": time_limit}
    others = (
        {"temperature": temperature}
        if polish
        else for_host | {"device": device, "workers": workers}
    )
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"{name}: only applies with polish={not polish}")
    check_optimizer(optimizer)
    settings = make_config(
        preset=preset, config=config, objective=objective, seed=seed, time_limit=time_limit
    )
    effort = {} if steps is None else {"steps": whole_number("steps", steps, 1, _MOST_STEPS)}
    effort |= {} if starts is None else {"starts": whole_number("starts", starts, 1, _MOST_STARTS)}
    read, outline = read_fields({"allocation_cost": allocation_cost, **fields}, settings.objective)
    if polish:
        method = _polished(outline, settings, effort, device or "auto", optimizer, workers)
        return solve_with_derivative(method, read)
    relaxed = _relaxed(read, outline, settings, effort, optimizer)
    if temperature is None:
        return solve_with_derivative(relaxed, read)
    temperature, found = _checked_temperature(temperature), solve_with_derivative(relaxed, read)
    return found._replace(soft_assignment=relaxed.softened(read, found, temperature))


def _polished(
    outline: Outline,
    config: Config,
    effort: dict[str, int],
    device: str,
    optimizer: Any,
    workers: int | None,
) -> Method:
    from jaxopt_cmfl.batch.helpers import count_workers
    from jaxopt_cmfl.traced.polished import Polished  # Numba is slow to import

    if "steps" in effort:
        effort = effort | {"gpu_steps": effort["steps"]}
    config = replace(config, relaxation=replace(config.relaxation, **effort))
    device = one_of("device", device, DEVICES)
    return Polished(outline, config, device, optimizer, count_workers(workers))


def _relaxed(
    fields: Fields, outline: Outline, config: Config, effort: dict[str, int], optimizer: Any
) -> Relaxed:
    refuse_other_models(fields, outline)
    growth = max(outline.sites * outline.customers / _SMALL_PAIRS, 1) ** 0.25
    settings = Settings(
        States(outline.customers, "min_open_sites" in fields or "max_open_sites" in fields),
        effort.get("steps", round(_STEPS * growth)),
        effort.get("starts", _STARTS),
        config.relaxation.learning_rate,
        optimizer,
        needs_plan=True,
    )
    return Relaxed(outline, settings, config.seed, default_hardware())


def _checked_temperature(temperature: Any) -> Any:
    if is_tracer(temperature) and not temperature.shape:
        return temperature
    value: Any = None if is_tracer(temperature) else as_plain(temperature)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise InputError(f"temperature: expected a positive number, got {brief(temperature)}")
    return value
