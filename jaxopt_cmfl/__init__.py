"""Capacitated facility location with Bernoulli demand and sub-sources.

`__init__.pyi` lists the public interface. Each name loads on first use, so that importing the
package does not wait for JAX.
"""

import sys

import lazy_loader

__getattr__, __dir__, _NAMES = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _NAMES if name != "plots"]

# Pickles made by release 1.0.0 look for the public classes in these modules.
for _old in (
    "errors", "instance", "plan", "result", "scenarios", "scenarios.evaluation", "scenarios.sweeps"
):  # fmt: skip
    sys.modules[f"{__name__}.{_old}"] = sys.modules[__name__]
