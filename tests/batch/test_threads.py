import builtins
import io
import os

from jaxopt_cmfl.batch.helpers import count_workers


def test_the_workers_keep_to_a_containers_quota(monkeypatch):
    quota, exists, open_file = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    for content, workers in ("250000 100000", 3), ("max 100000", 64):

        def opened(path, *rest, content=content, **options):
            return io.StringIO(content) if path == quota else open_file(path, *rest, **options)

        monkeypatch.setattr(builtins, "open", opened)
        assert count_workers(None) == workers
