import os
import sys

import pytest

from rounding.runtime import processes
from rounding.runtime.processes import start_helper, stop


def answer_of(folder, monkeypatch, code):
    """Run this code as a helper. Returns its process, once it has ended, and its output."""
    (folder / "probe.py").write_text(code)
    monkeypatch.setattr(sys, "path", [*sys.path, str(folder)])
    process = start_helper("probe")
    printed = process.stdout.read().decode().strip()
    process.wait()
    return process, printed


@pytest.mark.parametrize("is_on_the_path", [True, False])
def test_a_helper_prefers_the_standard_library_to_what_is_installed(
    tmp_path, monkeypatch, is_on_the_path
):
    (tmp_path / "colorsys.py").write_text("")  # as an old backport might be
    (tmp_path / "other").mkdir()
    monkeypatch.setattr(processes, "__file__", str(tmp_path / "rounding/runtime/processes.py"))
    folder = tmp_path if is_on_the_path else tmp_path / "other"
    process, printed = answer_of(folder, monkeypatch, "import colorsys; print(colorsys.__file__)")
    stop(process)
    assert os.path.dirname(printed) == os.path.dirname(os.__file__)


def test_what_a_helper_says_on_stderr_can_be_read_once(tmp_path, monkeypatch):
    process, _ = answer_of(tmp_path, monkeypatch, "raise ImportError('no such library')")
    assert process.read_stderr().endswith("ImportError: no such library\n")
    assert not process.read_stderr()
    stop(process)


def test_a_helper_needs_no_folder_for_temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    process, printed = answer_of(tmp_path, monkeypatch, "print(1)")
    assert printed == "1" and not process.read_stderr()
    stop(process)


@pytest.mark.parametrize("name", ["qgis-bin.exe", "QGIS", "uwsgi", "pythonservice.exe", ""])
def test_a_program_that_embeds_python_is_never_launched(name, monkeypatch, tmp_path):
    program = tmp_path / (name or "unused")
    program.write_text("#!/bin/sh\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", name and str(program))
    with pytest.raises(OSError, match="no Python to start"):
        start_helper("this")


@pytest.mark.parametrize("name", ["python", "python3.13t", "pythonw.exe", "Python", "python_d.exe"])
def test_any_usual_name_of_python_is_launched(name, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / name))
    with pytest.raises(FileNotFoundError):
        start_helper("this")
