import pytest

from support.admin import running_admin


@pytest.fixture
def admin(tmp_path):
    with running_admin(tmp_path) as running:
        yield running
