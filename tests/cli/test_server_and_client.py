"""The commands as a user runs them, with good input and bad."""

import csv
import io
import json
import os
import socket
import subprocess
import sys
from dataclasses import replace

from semipfl.wire.invite import Invite
from semipfl_server.store import devices
from support.fleet import fails, semipfl
from support.protocol import coordinator_here, device_row, rows
from support.synthetic import CLASSES, synthetic_recording, write_csv

SERVER_ONLY = ["torch", "sqlalchemy", "alembic", "fastapi", "uvicorn", "scipy", "pandas", "sklearn"]


def without(modules, *arguments):
    """Run a command as if `modules` were not installed."""
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({modules})); "
        "from semipfl_cli.main import main; main()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_a_device_with_no_labels_and_no_torch_learns_and_predicts_offline(fleet):
    data = fleet.data("a", labelled=False)
    with coordinator_here(fleet):
        trained = without(SERVER_ONLY, *fleet.client_arguments("a", "--rounds", 2))
    assert trained.returncode == 0, trained.stderr
    assert "Round 2: no score" in trained.stderr
    assert device_row(fleet, "a").macro_f1 is None

    output = without(SERVER_ONLY, "predict", "--state", fleet.client_state("a"), data).stdout
    assert output.startswith("start,end,label,confidence\n0.000,2.560,")
    predictions = list(csv.DictReader(io.StringIO(output)))
    right = [row["label"] == CLASSES[int(float(row["start"]) // 40)] for row in predictions]
    assert len(right) == 92
    assert sum(right) > 85


def test_the_server_without_its_extra_gives_the_install_command(fleet):
    refused = without(SERVER_ONLY, *fleet.server_arguments())
    assert refused.returncode == 1
    assert refused.stderr.strip().endswith("pip install '.[server]'")


def test_a_device_scores_on_what_it_held_out_and_shares_what_it_chooses(fleet):
    with coordinator_here(fleet):
        assert "on 16 held-out windows" in fleet.run_client("a").stderr
        fleet.run_client("open", "--share-confusion")
        fleet.run_client("shy", "--no-share-metrics")
    a, shared = (json.loads(device_row(fleet, name).details_json) for name in ("a", "open"))
    assert a["windows"] <= 92 - 16
    assert a["confusion"] is None
    assert sum(map(sum, shared["confusion"])) == 16
    assert device_row(fleet, "shy").details_json is None


def test_bad_input_to_a_client_names_the_cause_and_enrols_nothing(fleet):
    recording = synthetic_recording("a")
    folder = fleet.folder
    short = replace(recording, samples=recording.samples[:20], labels=recording.labels[:20])
    with coordinator_here(fleet):
        invite = Invite.load(str(fleet.invite))
        for flags, cause in (
            (["--data", folder / "nowhere.csv"], "nowhere.csv"),
            (["--data", write_csv(folder / "short.csv", short)], "no usable windows"),
            (["--data", write_csv(folder / "c.csv", recording, ("p", "q", "r"))], "accel_x"),
            (
                ["--data", write_csv(folder / "l.csv", recording, classes=("fly", "sit", "run"))],
                "fly",
            ),
            (["--invite", replace(invite, secret="guess").encode()], "invite is wrong"),
            (["--invite", invite.encode()[:-20]], "cut short"),
            (["--window", 9], "2.56 s"),
        ):
            message = fails(*fleet.client_arguments("a", "--rounds", 1, *flags))
            assert cause in message.splitlines()[-1]
        assert rows(fleet, "devices") == []
        fleet.run_client("a")
        assert "belongs to the device 'a'" in fails(*fleet.client_arguments("a", "--name", "b"))


def test_a_deleted_device_is_told_and_returns_only_when_asked(fleet):
    with coordinator_here(fleet) as coordinator:
        fleet.run_client("a")
        with coordinator.scheduler.database.transaction() as connection:
            devices.remove(connection, device_row(fleet, "a").id)
        assert "--enrol-again" in fails(*fleet.client_arguments("a", "--rounds", 1))
        assert "Round 1" in fleet.run_client("a", "--enrol-again").stderr


def test_bad_input_to_the_server_names_the_cause_and_makes_no_run(fleet):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        taken = f"127.0.0.1:{busy.getsockname()[1]}"
        for flags, cause in (
            (["--listen", taken], f"{taken} (--listen): Address already in use"),
            (["--admin", taken], f"{taken} (--admin): Address already in use"),
            (["--reference", fleet.folder / "nowhere"], "nowhere"),
            (["--set", "lerning_rate=1"], "unknown setting 'lerning_rate'"),
        ):
            assert cause in fails(*fleet.server_arguments(*flags))
    assert [path.name for path in fleet.state.iterdir()] == ["lock"]


def test_predict_without_a_model_says_how_to_get_one_and_reads_the_environment(tmp_path):
    env = {**os.environ, "SEMIPFL_STATE": str(tmp_path)}
    assert f"no model in {tmp_path}" in fails("predict", "x.csv", env=env)
    assert "predict" in semipfl("--help").stdout
