import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.relaxation import executables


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
