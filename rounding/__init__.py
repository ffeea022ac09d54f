"""The discrete half of the solver: costing, local search, bounds and CP-SAT.

Internal to jaxopt-cmfl; the public interface is `jaxopt_cmfl`. Everything here takes plain
NumPy arrays and never imports JAX. The modules at this level join the parts in the folders.
"""
