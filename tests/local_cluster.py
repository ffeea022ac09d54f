"""A real Dask scheduler and workers on loopback, as separate processes."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from distributed import Client


class Cluster(NamedTuple):
    address: str
    workers: list[subprocess.Popen[bytes]]
    scheduler: subprocess.Popen[bytes]


@contextmanager
def local_cluster(size: int) -> Iterator[Cluster]:
    processes: list[subprocess.Popen[bytes]] = []

    def start(*words: str) -> subprocess.Popen[bytes]:
        private = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *words, *private]
        processes.append(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    with tempfile.TemporaryDirectory() as folder:
        try:
            scheduler = start(
                "scheduler", "--port", "0", "--scheduler-file", f"{folder}/scheduler.json"
            )
            address = _address_in(Path(folder, "scheduler.json"))
            options = "--nthreads", "1", "--no-nanny", "--local-directory", folder
            workers = [start("worker", address, *options) for _ in range(size)]
            with Client(address) as client:
                client.wait_for_workers(size, timeout=120)
            yield Cluster(address, workers, scheduler)
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _address_in(path: Path) -> str:
    for _ in range(1200):
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError):
            time.sleep(0.1)
    raise TimeoutError("the scheduler did not start")
