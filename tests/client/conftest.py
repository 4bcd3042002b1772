import logging

import pytest
from click.testing import CliRunner

from semipfl_cli.main import cli
from support.edge import enrolled_state
from support.fleet import wait_for


@pytest.fixture
def state(tmp_path):
    return enrolled_state(tmp_path / "state")


@pytest.fixture
def logged(caplog):
    """Waits for a line of a daemon that runs in this process."""
    caplog.set_level(logging.INFO, "semipfl_client")
    return lambda text: wait_for(lambda: text in caplog.text, repr(text), 120)


@pytest.fixture
def command(state):
    """Runs a command on the state folder, in this process, and returns what it printed."""

    def run(name, *arguments, input=None):
        arguments = [*name.split(), "--state", str(state), *map(str, arguments)]
        result = CliRunner().invoke(cli, arguments, input=input, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return run
