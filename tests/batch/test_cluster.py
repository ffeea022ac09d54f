import socket
import subprocess

import pytest
from distributed import Client

import jaxopt_cmfl as cmfl

from helpers import CMFL, plans, wait_for_lines
from local_cluster import local_cluster


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


def test_a_client_gives_the_local_plans_and_reads_only_a_little_ahead(cluster, paper):
    instances = [*cmfl.generate("clustered", 300), paper.replace(requests=None)]
    with Client(cluster.address) as client:
        results = cmfl.solve_batch(instances, client=client)
        taken = []
        stream = cmfl.solve_stream(
            (taken.append(1) or paper for _ in range(100_000)), client=client
        )
        next(stream)
        stream.close()
    assert plans(results) == plans(cmfl.solve_batch(instances))
    assert results[0].instance is instances[0] and len(taken) < 3000


def test_losing_a_worker_loses_nothing(cluster, batch, tmp_path):
    out = tmp_path / "out.jsonl"
    process = subprocess.Popen(
        [*CMFL, "solve", batch[0], "--preset", "fast", "-o", out, "--scheduler", cluster.address]
    )
    wait_for_lines(out, 500, process)
    cluster.workers[0].kill()
    assert out.read_bytes().count(b"\n") < len(batch[1])
    assert process.wait(timeout=180) == 0
    assert plans(cmfl.read_results(out)) == batch[1]


def test_an_unreachable_scheduler_is_one_line(cli, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = cli("solve", "paper", "--scheduler", address, "-o", "out.jsonl")
    assert (
        status == 2
        and err.count("\n") == 1
        and f"cannot reach a Dask scheduler at {address}" in err
    )
    assert not (tmp_path / "out.jsonl").exists()
