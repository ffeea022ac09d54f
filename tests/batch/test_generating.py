import pytest

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.batch import generating
from jaxopt_cmfl.io.instances import instance_line


def cannot_start(*_):
    raise OSError("too many processes")


@pytest.mark.parametrize("can_start", [True, False])
def test_the_lines_are_the_same_on_any_number_of_cores(cli, monkeypatch, can_start):
    started, start = [], generating.start_helper if can_start else cannot_start
    monkeypatch.setattr(generating, "start_helper", lambda *a: started.append(a) or start(*a))
    monkeypatch.setattr(generating, "count_cores", lambda: 3)
    monkeypatch.setattr(generating, "_BLOCKS_EACH", 1)
    status, out, err = cli("generate", "--family", "city", "--count", 500, "--seed", 4, "-o", "-")
    assert status == 0 and len(started) == (3 if can_start else 1)
    assert ("one core does it all" in err) != can_start
    assert out.encode() == b"".join(map(instance_line, cmfl.generate("city", 500, seed=4)))
