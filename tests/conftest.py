import pytest
from hypothesis import HealthCheck, settings

import jaxopt_cmfl as cmfl
from jaxopt_cmfl.batch.helpers import HELPERS
from jaxopt_cmfl.cli import main
from rounding.precompile import compile_kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Workers would all wait for the same kernels. A lone process compiles just those it needs."""
    if getattr(session.config.option, "numprocesses", None):
        compile_kernels("all")


@pytest.fixture(autouse=True)
def no_helpers_left():
    """They would not see what the next test patches."""
    yield
    HELPERS.retire()


@pytest.fixture(scope="session")
def paper():
    return cmfl.paper_instance()


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Run a command in this process, in an empty folder. Returns status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capfd.readouterr()
        status = main.run([str(word) for word in words])
        return (status, *capfd.readouterr())

    return run
