import pytest
from click.testing import CliRunner

from semipfl_cli import main


def test_running_out_of_memory_gets_a_message(monkeypatch):
    monkeypatch.setattr(main, "cli", lambda **_: bytearray(2**62))
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    with pytest.raises(SystemExit, match="error: out of memory"):
        main.main()


def test_each_of_the_clients_flags_is_under_a_heading():
    text = CliRunner().invoke(main.cli, ["client", "--help"]).output
    sending = text.partition("What leaves the device:")[2].partition("\n\n")[0]
    assert "--class-means" in sending
    assert "--invite" not in sending
    others = text.partition("\nOther:")[2].split()
    assert [word for word in others if word.startswith("--")] == ["--config", "--help"]
