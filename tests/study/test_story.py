"""docs/study.md as a story: its own commands, four wearers, and nine days of a wound-on clock."""

import csv
import shutil
import subprocess
from datetime import date, datetime, time, timedelta

import pytest

from semipfl_client.store import LocalStore
from support.fleet import free_port, wait_for
from support.guided_study import PARIS, Clock, Guide, Machine, write_reference
from support.tools import require

# In the future, so that no file looks newer than the wound-on clock.
END_OF_MARCH = date(date.today().year + 1, 3, 31)
CLOCKS_GO_FORWARD = END_OF_MARCH - timedelta(days=END_OF_MARCH.isoweekday() % 7)
SLACK_MINUTES = 0.2  # a window or two is unknown wherever one activity meets the next


def at(day, clock_time):
    """Day 0 is a Monday, and the clocks go forward early on day 6."""
    today = CLOCKS_GO_FORWARD + timedelta(days=day - 6)
    return datetime.combine(today, time.fromisoformat(clock_time), PARIS)


def minutes_in(table, device=None):
    rows = [row for row in csv.DictReader(table.splitlines()) if row.get("device") == device]
    return {(row["date"], row["activity"]): float(row["minutes"]) for row in rows}


def assert_as_fed(minutes, board):
    keys = {*minutes, *board.minutes_fed}
    fed = {key: board.minutes_fed[key] for key in keys}
    found = {key: minutes.get(key, 0) for key in keys}
    assert found == pytest.approx(fed, abs=SLACK_MINUTES), board.name


class Story:
    """Ann, Bob and Cat teach the new class. Cat shares no totals, and Dan is away for a week."""

    def __init__(self, fleet):
        self.fleet = fleet
        self.guide = Guide()
        self.clock = Clock(fleet.folder / "clock")
        self.hub, *self.boards = (
            Machine(fleet, name, self.guide, self.clock)
            for name in ("hub", "ann", "bob", "cat", "dan")
        )
        self.ann, self.bob, self.cat, self.dan = self.boards
        self.teachers = self.boards[:3]
        self.admin = f"127.0.0.1:{free_port()}"
        self.daemons = {}
        fleet.state = self.hub.folder / "coordinator"

    def start_coordinator(self, phrase):
        address = f"127.0.0.1:{self.fleet.port}"
        places = ["--listen", address, "--advertise", address, "--admin", self.admin]
        self.server = self.hub.start(phrase, *places)
        self.server.wait_for_log("Dashboard:")

    def switch_on(self, *boards):
        for board in boards:
            flags = ["--name", board.name, *["--class-means", "keep"] * (board is self.dan)]
            withheld = "--share-daily-totals" if board is self.cat else None
            self.daemons[board] = board.start("client --invite", *flags, without=withheld)

    def switch_off(self):
        while self.daemons:
            _, daemon = self.daemons.popitem()
            assert daemon.stop() == 0, daemon.log
            assert "Traceback" not in daemon.log

    def devices(self):
        return {device["name"]: device for device in self.fleet.api("devices")["items"]}

    def kept_by_dan(self):
        state = self.dan.folder / "state"
        return LocalStore(state).identity(), (state / "labels.jsonl").read_text()

    def begin(self):
        self.clock.wind_to(at(0, "18:00"))
        for person in ("r1", "r2", "r3"):
            write_reference(self.hub.folder / "reference" / f"{person}.csv", at(-7, "10:00"))
        assert "nothing was skipped" in self.hub.run("inspect").stdout
        self.start_coordinator("semipfl server")
        for board in self.boards:
            shutil.copy(self.fleet.state / "invite", board.folder)
            board.record(at(0, "09:00"), sit=2, walk=1.5, run=1)
        self.ann.record(at(0, "12:00"), walk=1, not_worn=3, sit=1)
        assert "not_worn" in self.ann.run("doctor").stdout
        self.switch_on(*self.boards)
        for daemon in self.daemons.values():
            daemon.wait_for_log("Round 1:")

    def correct_a_stretch(self):
        """Dan's sensor lay on a car's seat for the first minute, which looked like sitting."""
        assert "T09:01:00+01:00: 45 windows" in self.dan.run("not worn").stdout
        today = at(0, "09:00").date().isoformat()
        self.dan.minutes_fed.update({(today, "sit"): -1, (today, "not_worn"): 1})
        self.dan_before = self.kept_by_dan()
        self.switch_off()

    def look_after_a_week(self):
        self.clock.wind_to(at(7, "18:00"))
        self.ann.record(at(6, "01:58"), sit=4)  # until 03:02
        self.bob.record(at(6, "23:59"), walk=3)  # all on day 6 in UTC
        for board in self.teachers:
            board.record(at(7, "09:00"), walk=1, sit=1)
        self.switch_on(*self.teachers)
        wait_for(lambda: self.fleet.api("attention")["counts"].get("offline") == 1, "the teachers")
        assert "dan: offline (last seen 7 days ago)" in self.hub.run("status").stdout
        self.hub.run("backup")
        assert (self.hub.folder / "week-01.db").stat().st_size

    def add_a_class_and_mend_the_reference(self):
        self.bob.run("model pin")
        assert self.server.stop() == 0
        mistaken = self.hub.folder / "reference" / "r1.csv"
        mistaken.write_text(mistaken.read_text().replace(",run\n", ",\n", 250))
        self.start_coordinator("--add-class")
        assert "add cycling; r1 is relabelled: 10 s from run to no label" in self.server.log
        for board in self.teachers:
            self.daemons[board].wait_for_log("Following revision 2")
            board.record(at(7, "14:05"), cycling=2)
            assert "92 windows" in board.run("state cycling").stdout
        self.server.wait_for_log("The fleet has learnt cycling")
        self.switch_off()

        models = csv.DictReader(self.bob.run("model list").stdout.splitlines())
        classes = {model["status"]: model["classes"] for model in models}
        assert classes["pinned"] == "run sit walk"
        assert classes["newest"] == "run sit walk cycling"
        self.bob.run("model unpin")

    def welcome_dan_back(self):
        """He never labels cycling, so his board can know it only from the others."""
        self.clock.wind_to(at(8, "18:00"))
        self.switch_on(self.dan)
        self.daemons[self.dan].wait_for_log("Following revision 2")
        self.daemons[self.dan].wait_for_log("Round ")
        self.dan.record(at(8, "09:00"), walk=1, cycling=2, sit=1)
        assert self.kept_by_dan() == self.dan_before
        assert self.devices().keys() == {"ann", "bob", "cat", "dan"}
        wait_for(lambda: self.devices()["dan"]["state"] in ("idle", "working", "slow"), "dan")
        self.switch_off()

    def make_the_final_table(self):
        sharing = (self.ann, self.bob, self.dan)
        for board in sharing:
            board.run("--rounds 1")
        fetch = self.guide.line("curl").replace("127.0.0.1:8080", self.admin)
        subprocess.run(["sh", "-c", f"no_proxy=* {fetch}"], cwd=self.hub.folder, check=True)
        table = (self.hub.folder / "days.csv").read_text()
        for board in sharing:
            assert_as_fed(minutes_in(table, board.name), board)
        assert not minutes_in(table, "cat")
        assert_as_fed(minutes_in(self.cat.run("--html").stdout), self.cat)
        assert "cycling" in (self.cat.folder / "days.html").read_text()
        assert minutes_in(self.dan.run("--html").stdout) == minutes_in(table, "dan")
        assert_as_fed(minutes_in(self.dan.run("one-model").stdout), self.dan)


def test_a_study_from_the_reference_to_the_final_table(fleet):
    require(shutil.which("curl"), "curl")
    story = Story(fleet)
    story.begin()
    story.correct_a_stretch()
    story.look_after_a_week()
    story.add_a_class_and_mend_the_reference()
    story.welcome_dan_back()
    story.make_the_final_table()
    assert not story.guide.unused
