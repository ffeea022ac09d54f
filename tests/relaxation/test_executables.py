import os

import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.relaxation import executables

from helpers import PAPER_OPTIMUM, run_python


def test_a_damaged_relaxation_is_made_again_with_a_warning(paper, tmp_path, monkeypatch):
    def solve_as_a_new_process():
        monkeypatch.setattr(executables, "_LOADED", {})
        return cmfl.solve(paper)

    monkeypatch.setenv("CMFL_CACHE_DIR", str(tmp_path))
    first = solve_as_a_new_process()
    (entry,) = (tmp_path / "jax").iterdir()
    entry.write_bytes(entry.read_bytes()[:-10])
    with pytest.warns(UserWarning, match="cannot be used, so it is made again.*damaged"):
        assert solve_as_a_new_process() == first
    stored = entry.stat().st_ino
    assert solve_as_a_new_process() == first and entry.stat().st_ino == stored


def test_what_is_stored_loads_although_the_cache_of_jax_was_warm(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in "first", "second", "second":
        code = f"""
import pathlib
import jaxopt_cmfl as cmfl
from jaxopt_cmfl.relaxation import executables
(folder := pathlib.Path({str(tmp_path / ours)!r})).mkdir(exist_ok=True)
executables.cache_folder = lambda *_, **__: folder
print(cmfl.solve(cmfl.paper_instance()).cost)
"""
        assert float(run_python(code, env=os.environ | theirs)) == pytest.approx(PAPER_OPTIMUM)
    assert list((tmp_path / "theirs").iterdir()) and list((tmp_path / "second").iterdir())
