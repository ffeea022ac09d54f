"""An instance's fields, any of which may be a JAX tracer.

Shapes are known while a function is traced, so a bad one is an error. Values are not, so a bad one
only leaves its instance without a plan.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxopt_cmfl.model.conversion import choose_objective
from jaxopt_cmfl.model.errors import InputError, is_tracer, located
from jaxopt_cmfl.model.fields import FIELDS, POSED
from jaxopt_cmfl.model.instance import Instance
from jaxopt_cmfl.model.labels import is_labelled
from jaxopt_cmfl.model.pair_rules import PairRules
from jaxopt_cmfl.model.rule_numbers import Rules, Varying, absent_limits, pieces_of, split_varying
from jaxopt_cmfl.model.rules import RULE_AXES
from jaxopt_cmfl.model.site_rules import SiteRules
from jaxopt_cmfl.model.values import as_plain, unmasked

Fields = Mapping[str, Any]  # tracers or NumPy arrays; each has its full shape, or is one number

SIGNED = ("allocation_cost", "service_cost", "opening_cost")  # the costs that may be negative


class Outline(NamedTuple):
    """What is known of an instance while it is traced."""

    sites: int
    customers: int
    days: int  # of its history, or 0
    objective: str  # "expected" may still turn out to be "paper", if a traced demand is all ones
    site_rules: SiteRules = ()  # If any of their numbers is traced, a field holds them all.
    pair_rules: PairRules = ()

    @property
    def sizes(self) -> dict[str, int]:
        return {"sites": self.sites, "customers": self.customers, "days": self.days}

    def shape_of(self, name: str) -> tuple[int, ...]:
        if name in RULE_AXES:
            return (len(absent_limits(getattr(self, name))),)
        return tuple(self.sizes[axis] for axis in FIELDS[name].axes)

    def full(self, name: str, value: Any) -> jax.Array:
        """As JAX's floats. What is too large for float32 is then infinite."""
        with np.errstate(over="ignore"):
            return jnp.broadcast_to(jnp.asarray(value, float), self.shape_of(name))


def read_fields(given: Mapping[str, Any], objective: str | None) -> tuple[Fields, Outline]:
    """Those that are present and that a plan depends on."""
    given = {name: value for name, value in given.items() if value is not None}
    fields = {name: _as_array(name, given[name]) for name in FIELDS if name in given}
    # An instance of zeros gets the messages that a real one would get for its shapes.
    zeros = {name: np.zeros(array.shape, array.dtype) for name, array in fields.items()}
    if (demand := fields.get("demand")) is not None:
        zeros["demand"] += objective == "paper" if is_tracer(demand) else (demand == 1).all()
    varying = dict[str, Varying]()
    for field in [field for field in RULE_AXES if field in given]:
        given[field], varying[field] = split_varying(field, given[field], has_batch_axis=False)
        for at, rule in enumerate(given[field] if isinstance(given[field], list) else ()):
            if isinstance(rule, Mapping) and any(
                map(is_tracer, jax.tree.leaves(rule.get("sites")))
            ):
                raise InputError(
                    f"{field}[{at}]: sites: cannot be traced; trace the weights instead"
                )
    template = Instance.from_dict({**given, **zeros})
    days = 0 if template.history is None else len(template.history)
    objective = choose_objective(template, objective)
    sites, customers = template.allocation_cost.shape
    outline = Outline(sites, customers, days, objective, template.site_rules, template.pair_rules)
    fields = {name: fields[name] for name in fields if name in POSED}
    for field in filter(varying.get, varying):
        fields[field] = rule_numbers(getattr(outline, field), varying[field])
    return fields, outline


def rule_numbers(rules: Rules, traced: Varying) -> jax.Array:
    with np.errstate(over="ignore"):
        pieces = [(jnp.asarray(x, float), shape) for _, x, shape in pieces_of(rules, traced)]
        return jnp.concatenate([jnp.broadcast_to(x, shape).ravel() for x, shape in pieces])


def _as_array(name: str, value: Any) -> Any:
    """A tracer, or else a NumPy array. In a list, None stands for infinity."""
    if is_labelled(value) or hasattr(value, "tocoo"):
        raise InputError(
            f"{name}: solve_jax takes plain arrays; Instance joins tables by label and fills "
            "sparse matrices, and its attributes can be passed on"
        )
    if not is_tracer(value):
        with located(name):
            value = as_plain(unmasked(value))
        value = jax.tree.map(
            lambda x: np.inf if x is None else x, value, is_leaf=lambda x: x is None
        )
    is_traced = any(map(is_tracer, jax.tree.leaves(value)))
    try:
        array = jnp.asarray(value) if is_traced else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, in rows of one length") from None
    if array.dtype.kind in "OSUc":
        raise InputError(f"{name}: expected numbers, got values of type {array.dtype}")
    is_half = array.dtype.itemsize < 4 and jnp.issubdtype(array.dtype, jnp.floating)
    return array.astype(np.float32) if is_half else array
