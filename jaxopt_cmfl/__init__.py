"""Capacitated facility location with Bernoulli demand and sub-sources.

The names below, and `jaxopt_cmfl.plots`, are the public interface. Each loads on first use, so
that importing the package does not wait for JAX.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from jaxopt_cmfl.version import __version__

if TYPE_CHECKING:
    from jaxopt_cmfl.batch.api import repair as repair
    from jaxopt_cmfl.batch.api import solve as solve
    from jaxopt_cmfl.batch.api import solve_batch as solve_batch
    from jaxopt_cmfl.batch.api import solve_stream as solve_stream
    from jaxopt_cmfl.errors import CmflError as CmflError
    from jaxopt_cmfl.errors import InputError as InputError
    from jaxopt_cmfl.exact.export import export_model as export_model
    from jaxopt_cmfl.exact.export import read_solution as read_solution
    from jaxopt_cmfl.exact.run import solve_exact as solve_exact
    from jaxopt_cmfl.families import generate as generate
    from jaxopt_cmfl.instance import Instance as Instance
    from jaxopt_cmfl.io.instances import paper_instance as paper_instance
    from jaxopt_cmfl.io.instances import read_instance as read_instance
    from jaxopt_cmfl.io.instances import read_instances as read_instances
    from jaxopt_cmfl.io.instances import write_instances as write_instances
    from jaxopt_cmfl.io.results import read_results as read_results
    from jaxopt_cmfl.io.results import write_results as write_results
    from jaxopt_cmfl.plan import Plan as Plan
    from jaxopt_cmfl.relaxation.data import RelaxationData as RelaxationData
    from jaxopt_cmfl.relaxation.data import relaxation_data as relaxation_data
    from jaxopt_cmfl.relaxation.objective import relaxed_cost as relaxed_cost
    from jaxopt_cmfl.report.page import write_report as write_report
    from jaxopt_cmfl.result import Result as Result
    from jaxopt_cmfl.scenarios.evaluation import Evaluation as Evaluation
    from jaxopt_cmfl.scenarios.evaluation import evaluate as evaluate
    from jaxopt_cmfl.scenarios.sweeps import Sweep as Sweep
    from jaxopt_cmfl.scenarios.sweeps import sweep as sweep
    from jaxopt_cmfl.tables.frames import from_frames as from_frames
    from jaxopt_cmfl.tables.frames import to_frames as to_frames

_NAMES = {
    "batch.api": ("repair", "solve", "solve_batch", "solve_stream"),
    "errors": ("CmflError", "InputError"),
    "exact.export": ("export_model", "read_solution"),
    "exact.run": ("solve_exact",),
    "families": ("generate",),
    "instance": ("Instance",),
    "io.instances": ("paper_instance", "read_instance", "read_instances", "write_instances"),
    "io.results": ("read_results", "write_results"),
    "plan": ("Plan",),
    "relaxation.data": ("RelaxationData", "relaxation_data"),
    "relaxation.objective": ("relaxed_cost",),
    "report.page": ("write_report",),
    "result": ("Result",),
    "scenarios.evaluation": ("Evaluation", "evaluate"),
    "scenarios.sweeps": ("Sweep", "sweep"),
    "tables.frames": ("from_frames", "to_frames"),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = ["__version__", *sorted(_HOMES)]


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "plots":
            return importlib.import_module(f"{__name__}.plots")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the module `solve` would otherwise hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "plots"]


sys.modules[__name__].__class__ = _Package
