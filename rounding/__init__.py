"""The discrete half of the solver: costing, local search, bounds and CP-SAT.

Internal to jaxopt-cmfl; the public interface is `jaxopt_cmfl`. Everything here takes plain
NumPy arrays and never imports JAX. `counts` and `prices` are the engines, and the modules at this
level serve both.
"""
