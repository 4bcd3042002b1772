"""The client's --timezone is the wearer's, whatever the board's own clock is set to."""

from datetime import datetime

import pytest

from semipfl.preprocessing.options import ReadOptions
from semipfl_client.history.zones import client_zone
from semipfl_client.store import LocalStore
from support.edge import activity, running, table, write

NOON = datetime.fromisoformat("2025-03-01T12:00:00+00:00").timestamp()


@pytest.mark.parametrize("start", ["2025-03-01T21:00", "2025-03-01T12:00Z"])
def test_a_typed_time_is_the_wearers_unless_it_states_a_zone(state, tmp_path, command, start):
    write(tmp_path / "data/a.csv", table(activity("sit", 20), start=NOON))
    LocalStore(state).save_source(str(tmp_path / "data"), ReadOptions(timezone="Asia/Tokyo"))
    said = command("label", "sit", "--start", start, "--end", "2025-03-01T21:01")
    assert "from 2025-03-01T21:00:00+09:00 to 2025-03-01T21:01:00+09:00: 14 windows" in said


def test_the_zone_is_remembered_until_another_is_given(state):
    for given, kept in (("Asia/Tokyo", "Asia/Tokyo"), (None, "Asia/Tokyo"), ("UTC", "UTC")):
        with running(state, ReadOptions(timezone=given)):
            assert client_zone(LocalStore(state)) == kept
