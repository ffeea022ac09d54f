"""The discrete half of the solver: pricing, local search, bounds and CP-SAT.

Internal to jaxopt-cmfl; the public interface is `jaxopt_cmfl`. Everything here takes plain
NumPy arrays and never imports JAX.
"""
