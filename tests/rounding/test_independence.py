from helpers import run_python


def test_rounding_imports_neither_jax_nor_the_package():
    code = """
import importlib, pkgutil, sys, rounding
for module in pkgutil.walk_packages(rounding.__path__, "rounding."):
    importlib.import_module(module.name)
print(sorted({name.partition(".")[0] for name in sys.modules} & {"jax", "jaxopt_cmfl", "ortools"}))
"""
    assert run_python(code).strip() == "['ortools']"
