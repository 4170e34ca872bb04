import gc
import os
import signal
import sys

import pytest
from hypothesis import settings
from quick import QUICK

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# Tests start more ranks than a small machine has cores, so none should spin. And CI runs as root.
for name, value in {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}.items():
    os.environ.setdefault(name, value)

# Each worker has one core. A test that is about threads asks for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell ignores Ctrl-C in its background jobs, and the tests that send it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

pytest.register_assert_rewrite("running", "solving")


@pytest.fixture(autouse=True)
def _short_collections():
    """Every run collects garbage at its start, and would search the compiler's millions of objects."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def island(tmp_path):
    """The path of a small 2D dewetting case."""
    from running import write_island

    return write_island(tmp_path)


@pytest.fixture
def call(monkeypatch, capfd, tmp_path):
    """The command within this process, which saves its start-up."""
    from hpcch.app import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["hpcch", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        output = "".join(capfd.readouterr())
        assert end.value.code == code, output
        return output

    yield call
    for number, handler in usual.items():
        signal.signal(number, handler)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """That case, run once on one process. Do not change its folder."""
    from running import write_island

    import hpcch

    folder = tmp_path_factory.mktemp("unbroken")
    return hpcch.run(write_island(folder), folder / "out", threads=1, quiet=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the quick tests, and put the slowest files first, so that the workers end together."""
    for item in items:
        listed = item.nodeid.removeprefix("tests/").startswith(QUICK)
        if listed and not any(map(item.get_closest_marker, ("slow", "long", "mpi"))):
            item.add_marker("quick")
    slow = ["validation", "manual", "how_to", "solver_ranks", "ranks", "kill", "sharp_checks", "schemes"]
    places = {f"test_{name}": place for place, name in enumerate(slow)}
    items.sort(key=lambda item: places.get(item.path.stem, len(slow)))
