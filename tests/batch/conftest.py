import pytest

import jaxopt_cmfl as cmfl

from helpers import plans


@pytest.fixture(scope="session")
def batch(tmp_path_factory):
    """A file of instances, and their plans from an unbroken run."""
    path = tmp_path_factory.mktemp("batch") / "batch.jsonl"
    instances = cmfl.generate("uniform", 6000, seed=2)
    cmfl.write_instances(instances, path)
    return path, plans(cmfl.solve_batch(instances, preset="fast"))
