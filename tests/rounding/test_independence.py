import os

from helpers import run_python


def test_rounding_imports_neither_jax_nor_the_package():
    code = """
import importlib, pkgutil, sys, rounding
for module in pkgutil.walk_packages(rounding.__path__, "rounding."):
    importlib.import_module(module.name)
print(sorted({name.partition(".")[0] for name in sys.modules} & {"jax", "jaxopt_cmfl", "ortools"}))
"""
    assert run_python(code).strip() == "['ortools']"


def test_a_kernel_runs_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    code = """
import jaxopt_cmfl as cmfl, numpy as np
from jaxopt_cmfl.problem import to_problem
from rounding import feasibility, jit, problem
plan = problem.Plan(np.ones(8, bool), np.arange(55) % 8)
print(jit.FOLDER, feasibility.is_feasible(to_problem(cmfl.paper_instance(), None), plan))
"""
    environment = os.environ | {"CMFL_CACHE_DIR": str(tmp_path / "file" / "cache")}
    assert run_python(code, env=environment).strip() == "None True"
