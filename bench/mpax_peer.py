"""MPAX, a solver of linear programs in JAX, on the linear relaxation of the exact model."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.sparse import BCOO
from scipy import sparse
from scipy.optimize import linprog

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.batch.helpers import count_workers
from jaxopt_cmfl.exact.formulation import Formulation, formulate
from jaxopt_cmfl.model.conversion import to_problem
from rounding.model.domain import full_domain


class Program(NamedTuple):
    """Minimise cost @ x, with equal @ x = to, above @ x >= floor and lower <= x <= upper."""

    cost: Any
    equal: Any
    to: Any
    above: Any
    floor: Any
    lower: Any
    upper: Any

    def optimum(self) -> float:
        """By HiGHS, as a reference."""
        bounds = np.column_stack([self.lower, self.upper])
        return float(linprog(self.cost, -self.above, -self.floor, self.equal, self.to, bounds).fun)

    def bound(self, duals: Any) -> float:
        """Every variable has finite bounds, so any multipliers give a valid one."""
        y, z = np.split(np.asarray(duals, float), [len(self.to)])
        z = np.maximum(z, 0)
        reduced = self.cost - y @ self.equal - z @ self.above
        best = np.where(reduced > 0, self.lower, self.upper)
        return float(y @ self.to + z @ self.floor + reduced @ best)


def linear_programs(instances: Sequence[cmfl.Instance], cap: int) -> list[Program]:
    """With at most `cap` customers a site, and padded to one shape so that they compile once."""
    programs = [_linear_program(instance, cap) for instance in instances]
    columns, equal, above = (
        max(len(getattr(each, name)) for each in programs) for name in ("cost", "to", "floor")
    )
    for each in programs:
        each.equal.resize(equal, columns)
        each.above.resize(above, columns)

    def padded(each: Program) -> Program:
        sizes = {"cost": columns, "lower": columns, "upper": columns, "to": equal, "floor": above}
        return each._replace(**{name: _padded(getattr(each, name), n) for name, n in sizes.items()})

    return [padded(each) for each in programs]


def _linear_program(instance: cmfl.Instance, cap: int) -> Program:
    domain = full_domain(problem := to_problem(instance, None))
    domain.ranges["max_customers"] = domain.ranges["max_customers"].clip(max=cap)
    milp = formulate(problem, None, domain, Formulation(), seed=0).milp
    low, high, is_equal = milp.row_lower, milp.row_upper, milp.row_lower == milp.row_upper
    has_low, has_high = ~is_equal & (low > -np.inf), ~is_equal & (high < np.inf)
    above = sparse.vstack([milp.matrix[has_low], -milp.matrix[has_high]], format="csr")
    floor = np.concatenate([low[has_low], -high[has_high]])
    equal = milp.matrix[is_equal]
    return Program(milp.cost, equal, low[is_equal], above, floor, milp.lower, milp.upper)


def _padded(array: Any, size: int) -> Any:
    return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1))


def dual_solver(programs: Sequence[Program], iterations: int) -> Callable[[], list[Any]]:
    """Compiled, with the programs on the device. It solves one on each core at a time."""
    from mpax import create_lp, r2HPDHG

    def on_device(program: Program) -> Program:
        matrices = {}
        for name in "equal", "above":
            matrix, size = (
                getattr(program, name).tocoo(),
                max(getattr(x, name).nnz for x in programs),
            )
            entries = _padded(matrix.data, size), _padded(np.column_stack(matrix.coords), size)
            matrices[name] = BCOO(jax.device_put(entries), shape=matrix.shape)
        return Program(*jax.device_put(program._replace(**matrices)))

    solver = r2HPDHG(
        eps_abs=1e-5, eps_rel=1e-5, iteration_limit=iterations, infeasibility_detection=False
    )
    placed = [on_device(program) for program in programs]
    solve = jax.jit(lambda program: solver.optimize(create_lp(*program)).dual_solution)
    compiled = solve.lower(placed[0]).compile()

    def solve_all() -> list[Any]:
        with ThreadPoolExecutor(count_workers(None)) as pool:
            return list(pool.map(lambda program: np.asarray(compiled(program)), placed))

    return solve_all
