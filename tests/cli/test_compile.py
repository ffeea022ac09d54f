import os
import shutil
import subprocess

import jaxopt_cmfl as cmfl
from rounding.runtime.jit import FOLDER

from helpers import CMFL, crowded, run_python


def test_nothing_is_left_to_compile_after_the_command(tmp_path):
    """The kernels come from the tests' cache, but for one, so that this is quick."""
    cache, path = tmp_path / "cache", tmp_path / "in.jsonl"
    missing = shutil.ignore_patterns("complete-*", "making-*", "_request_chances-*", "tmp*")
    shutil.copytree(FOLDER, cache / "kernels", ignore=missing)
    cmfl.write_instances([crowded(), *cmfl.generate("orders", sites=3, customers=20)], path)

    def run(*words):
        environment = os.environ | {"CMFL_CACHE_DIR": str(cache)}
        return subprocess.run(
            [*CMFL, *words, path], env=environment, capture_output=True, text=True
        )

    sound = path.read_text()
    path.write_text("oops\n" + sound)
    first = run("compile")
    assert "line 1: not valid JSON" in first.stderr
    path.write_text(sound)
    assert first.returncode == 0 and "Compiling" in first.stderr and str(cache) in first.stdout
    assert list(cache.glob("kernels/_request_chances-*"))
    later = run("solve")
    assert later.returncode == 0 and "Compiling" not in later.stderr


def test_compiling_needs_a_folder_to_keep_the_code_in(cli, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CMFL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    status, _, err = cli("compile")
    assert status == 2 and "set CMFL_CACHE_DIR" in err


def test_a_cache_that_cannot_be_written_is_still_read(paper):
    """Modes do not stop root, so it is the writing itself that fails here."""
    cmfl.solve(paper)
    code = """
import tempfile

def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")

tempfile.TemporaryFile = tempfile.TemporaryDirectory = refuse
import jaxopt_cmfl as cmfl
from rounding.runtime import stopwatch, jit
stopwatch.COMPILE_WATCHERS.append(lambda has_work: has_work and print("compiling"))
print(jit.CAN_STORE, cmfl.solve(cmfl.paper_instance()).status)
"""
    assert run_python(code).split() == ["False", "optimal"]
