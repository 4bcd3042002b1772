import os
from pathlib import Path

import pytest

# The models are small, so extra threads only fight the other test processes for cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that take minutes")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        for item in items:
            if item.get_closest_marker("long"):
                item.add_marker(pytest.mark.skip(reason="needs --long"))


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds hapt.zip, wisdm2019.zip and samples/."""
    shared = Path(__file__).parents[2] / "shared" / "data"
    expected = bool(os.environ.get("CI")) and shared.is_dir()
    folder = os.environ.get("SEMIPFL_TEST_DATA") or (shared if expected else "")
    missing = [
        name for name in ("hapt.zip", "wisdm2019.zip", "samples") if not Path(folder, name).exists()
    ]
    if not folder or missing:
        stop = pytest.fail if expected else pytest.skip
        stop(f"SEMIPFL_TEST_DATA does not name a folder with {', '.join(missing)}")
    return Path(folder)


@pytest.fixture
def fleet(tmp_path):
    from support.fleet import Fleet  # here, so that NumPy loads after the thread limits are set

    with Fleet(tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    from support.postgres import Postgres

    with Postgres() as cluster:
        yield cluster
