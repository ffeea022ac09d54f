"""Capacitated facility location with Bernoulli demand and sub-sources.

`__init__.pyi` lists the public interface. Each name loads on first use, so that importing the
package does not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, _NAMES = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _NAMES if name != "plots"]
