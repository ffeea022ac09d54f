"""Other processes of this Python. They are started afresh, so they need no `__main__` guard and
inherit no threads, and they end when this one does."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

Process = subprocess.Popen[bytes]

_ROLE = "CMFL_HELPER"
IS_HELPER = _ROLE in os.environ
_PIPE_BYTES = 2**19


def count_cores() -> int:
    import loky

    return int(loky.cpu_count())  # within the affinity mask and a container's quota


def start_helper(module: str, *arguments: str, **environment: str) -> Process:
    """Run a module, with pipes to and from it. It must end when its input does.

    Raises OSError if it cannot start.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python to start")
    paths = [str(Path(__file__).parents[2]), *map(os.path.abspath, sys.path)]
    # Ctrl-C is this process's to act on, and a terminal sends it to the whole group.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | environment | {"PYTHONPATH": os.pathsep.join(paths), _ROLE: "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def widen_input(process: Process) -> None:
    """A message that does not fit in the pipe waits for its writer to get a core again."""
    if sys.platform == "linux":
        import fcntl

        assert process.stdin
        with suppress(OSError):  # past the user's quota, say; it is then only slower
            fcntl.fcntl(process.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def stop(process: Process) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):  # what it had not read is of no use now
            pipe.close()


def disown(process: Process) -> None:
    """In a fork, let go of the pipes. Closing them would send whatever their buffers hold."""
    with open(os.devnull, "r+b") as nowhere:
        for pipe in filter(None, (process.stdin, process.stdout)):
            os.dup2(nowhere.fileno(), pipe.fileno(), inheritable=False)
    process.returncode = 0  # it is not this one's to wait for, or to kill
