import pytest

from support.released import unpack_first_release


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    return unpack_first_release(tmp_path_factory.mktemp("first-release"))
