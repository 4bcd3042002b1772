import logging
import shutil

import pytest

from semipfl.core.errors import StateError
from semipfl.core.message import Message
from semipfl.methods.semipfl.method import SemiPFL
from semipfl_client.consent import settle_consent
from semipfl_client.settings import ClientSettings
from semipfl_client.store import LocalStore
from support.daemons import run_here
from support.protocol import coordinator_here, device_row

SPENT = {"privacy": Message("privacy-spent", meta={"rho": 0.25, "released": 3})}


def start(folder, **flags):
    return settle_consent(LocalStore(folder), ClientSettings(state=folder, data="x", **flags))


def test_a_new_folder_sends_and_a_choice_holds_without_its_flag(tmp_path):
    assert start(tmp_path).class_means == "send"
    (tmp_path / "identity.json").touch()
    assert start(tmp_path).class_means == "send"
    start(tmp_path, class_means="secure")
    assert start(tmp_path).class_means == "secure"


@pytest.mark.parametrize("left", ["identity.json", "task.json", "model.spfl", "labels.jsonl"])
def test_an_older_folder_keeps_its_class_means_until_its_owner_chooses(tmp_path, caplog, left):
    caplog.set_level(logging.INFO)
    (tmp_path / left).touch()
    assert start(tmp_path).class_means is None
    assert "--class-means send" in caplog.text
    (tmp_path / left).unlink()
    assert start(tmp_path, enrol_again=True).class_means is None
    start(tmp_path, class_means="send")
    assert start(tmp_path).class_means == "send"


@pytest.mark.parametrize("damaged", ["consent.json", "learner.spfl"])
def test_one_damaged_file_neither_ends_privacy_nor_refills_the_budget(tmp_path, damaged):
    LocalStore(tmp_path).save_learner_state(SPENT)
    start(tmp_path, privacy_epsilon=8)
    (tmp_path / damaged).write_bytes(b"")
    consent = start(tmp_path)
    assert (consent.private, consent.rho_spent, consent.released) == (True, 0.25, 3)


def test_with_no_record_left_the_owner_has_to_say_and_a_budget_counts_as_spent(tmp_path):
    (tmp_path / "learner.spfl").write_bytes(b"")
    with pytest.raises(StateError, match="--end-privacy"):
        start(tmp_path)
    assert start(tmp_path, privacy_epsilon=300).rho_spent > 300


def test_the_choice_reaches_the_method(fleet, monkeypatch):
    chosen = []
    make = SemiPFL.device
    monkeypatch.setattr(SemiPFL, "device", lambda m, o: chosen.append(o.class_means) or make(m, o))
    with coordinator_here(fleet):
        run_here(fleet, "a")
        assert chosen[-1] == "send"
        (fleet.client_state("a") / "consent.json").unlink()
        run_here(fleet, "a")
        assert chosen[-1] == "keep"


def test_privacy_outlasts_a_forgotten_flag_and_a_restored_backup_until_it_is_ended(fleet):
    state = fleet.client_state("a")
    with coordinator_here(fleet):
        run_here(fleet, "a", privacy_epsilon=8, privacy_releases=4)
        shutil.copytree(state, fleet.folder / "backup")
        run_here(fleet, "a", rounds=10)
        rounds = device_row(fleet, "a").rounds_completed
        assert (device_row(fleet, "a").privacy_releases, device_row(fleet, "a").loss) == (4, None)

        shutil.rmtree(state)
        shutil.copytree(fleet.folder / "backup", state)
        run_here(fleet, "a", rounds=10)
        assert device_row(fleet, "a").rounds_completed == rounds
        assert LocalStore(state).learner_state()["privacy"].meta["released"] == 4

        run_here(fleet, "a", end_privacy=True)
        run_here(fleet, "a")
        assert device_row(fleet, "a").rounds_completed == rounds + 2
        assert device_row(fleet, "a").macro_f1 is not None


def test_an_older_private_folder_sends_no_update_without_its_flag(fleet, caplog):
    with coordinator_here(fleet):
        run_here(fleet, "a", privacy_epsilon=8)
        (fleet.client_state("a") / "consent.json").unlink()
        run_here(fleet, "a")
        assert device_row(fleet, "a").rounds_completed == 1
        assert "its --privacy-epsilon" in caplog.text
        run_here(fleet, "a", privacy_epsilon=8)
        assert device_row(fleet, "a").rounds_completed == 2
