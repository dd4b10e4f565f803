import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "THERMOLOOP_CORES"):
    os.environ.setdefault(variable, "1")

os.environ.pop(
    "PYTHONDONTWRITEBYTECODE", None
)  # or each process that a test starts compiles the package anew

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

pytest_plugins = ["tests.heaters", "tests.registry_fmus"]

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for all test processes, not the user's. Set THERMOLOOP_CACHE to keep it between runs."""
    base = tmp_path_factory.getbasetemp()
    os.environ.setdefault(
        "THERMOLOOP_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    )


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """For a test that must see the work done, whatever earlier runs have kept."""
    monkeypatch.setenv("THERMOLOOP_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def thermoloop(capsys, tmp_path, monkeypatch):
    """Call the command line in `tmp_path`; returns the exit status and all that it printed."""
    from cosim.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stopped.value.code, printed.out + printed.err

    return call
