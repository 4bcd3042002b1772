"""What devices teach each other through their class means, and what that may reveal."""

from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from benchmarks.support.attacks import ATTACKS, tamper_with
from semipfl.core.errors import MessageError
from semipfl.core.method import DeviceOptions, Examples
from semipfl.core.protocol import ClientInfo
from semipfl.methods.semipfl import peers
from semipfl.methods.semipfl.consensus import agreeing
from semipfl.methods.semipfl.fleet import PANEL, Fleet
from semipfl.methods.semipfl.fleet_model import People
from semipfl.utils.seeds import derive_seed
from semipfl.wire.codec import pack, unpack
from semipfl_simulation.federation import Federation
from semipfl_simulation.protocol import keep_labels
from support.semipfl_fleet import (
    accuracy,
    make_fleet,
    same,
    smartwatch,
    smartwatch_fleet,
    windows_of,
)

ONE = ("1",)
WEARERS = tuple("23456789")
CENTRES = 10 * np.eye(3, 8)


def mean_accuracy(federation, names=WEARERS):
    devices = smartwatch(*ONE)[0].devices
    return fmean(accuracy(federation, name, devices[name][1]) for name in names)


@pytest.fixture(scope="module")
def taught():
    federation = smartwatch_fleet(ONE, WEARERS)
    federation.run(0)
    alone = mean_accuracy(federation)
    federation.run()
    return federation, alone


def test_one_labelled_person_and_a_fleet_beat_each_device_alone(taught):
    federation, alone = taught
    assert mean_accuracy(federation) > alone + 0.05


def test_a_restarted_coordinator_generates_the_same_work(taught):
    federation, _ = taught
    stored = unpack(pack(federation.coordinator.state()), "")
    restarted = federation.method.coordinator(smartwatch(*ONE)[0].reference, 0, stored)
    restarted.restore_device("2", unpack(pack(federation.coordinator.device_state("2")), ""))
    assert pack(restarted.open_round("2", 0)) == pack(federation.coordinator.open_round("2", 0))


def test_a_first_release_client_gets_nothing_new(taught):
    work = taught[0].coordinator.first_work("2", 0, ClientInfo(protocol=1), learns=True)
    assert set(work.meta) == {"learn", "version", "prior"}
    assert set(work.meta["prior"]["meta"]) == {"subjects", "twin"}
    assert len(work.arrays) == 10


def test_a_minority_that_swaps_names_is_left_out():
    federation = smartwatch_fleet(ONE, WEARERS)
    federation.tamper = tamper_with(ATTACKS["swapped names"], WEARERS[:2])
    federation.run()
    absent = smartwatch_fleet(ONE, WEARERS[2:])
    absent.run()
    assert mean_accuracy(federation, WEARERS[2:]) > mean_accuracy(absent, WEARERS[2:]) - 0.03


def test_rounds_on_the_same_data_settle_until_it_changes():
    federation = make_fleet(devices="abc")
    federation.run(36)
    moved = federation.bytes_down + federation.bytes_up
    before = federation.coordinator.state()
    federation.run(30)
    assert federation.rounds_completed == 66
    assert federation.bytes_down + federation.bytes_up - moved < 30 * 100
    assert same(federation.coordinator.state(), before)
    changed = keep_labels(windows_of("a", change=lambda samples: samples * 1.5), 0, 0)
    federation.devices["a"].set_examples(federation.method.examples(changed))
    federation.devices["a"].refit()
    federation.solo_round("a")
    assert not same(federation.coordinator.state(), before)


def sent_by(federation, name="a"):
    """The messages of one round."""
    seen = []
    federation.tamper = lambda _, work, reply: seen.append((work, reply)) or reply
    federation.solo_round(name)
    return seen


def test_a_part_that_the_device_holds_is_not_sent_again():
    federation = make_fleet()
    assert "prior/factor" in sent_by(federation)[0][0].arrays
    assert "prior/factor" not in sent_by(federation)[0][0].arrays


@pytest.mark.parametrize(
    ("options", "settings", "arrays"),
    [
        ({}, {}, {"delta", "means", "class_weights"}),
        ({"class_means": "keep"}, {}, {"delta"}),
        ({"class_means": "secure"}, {}, {"delta"}),
        ({}, {"fleet_learning": False}, {"delta"}),
        ({"receive_only": True}, {}, set()),
    ],
)
def test_class_means_leave_only_if_owner_and_operator_agree(options, settings, arrays):
    federation = make_fleet(options=DeviceOptions(**options), **settings)
    assert {name.partition(".")[0] for name in sent_by(federation)[0][1].arrays} == arrays
    assert accuracy(federation, "a") > 0.95


def test_a_coordinator_cannot_ask_its_way_past_the_owner():
    work = make_fleet().coordinator.open_round("a", 0)
    assert work.meta["wants_means"]
    device = make_fleet(options=DeviceOptions(class_means="keep")).devices["a"]
    assert "means" not in device.handle(work, 0).arrays


def test_no_mean_is_sent_for_a_class_with_few_windows():
    federation = make_fleet(devices=())
    own = windows_of("a")
    rows = np.concatenate([np.flatnonzero(own.labels == 0), np.flatnonzero(own.labels == 1)[:3]])
    federation.add_device("a", federation.method.examples(own.select(rows)))
    reply = sent_by(federation)[0][1]
    assert (reply.arrays["class_weights"] > 0).tolist() == [True, False, False]
    assert not reply.arrays["means"].reshape(3, -1)[1:].any()


def test_impossible_class_weights_are_refused():
    federation = make_fleet()
    work, reply = sent_by(federation)[0]
    heavy = replace(reply, arrays={**reply.arrays, "class_weights": np.float32([1, 1, 50])})
    with pytest.raises(MessageError, match="from 0 to 1"):
        federation.coordinator.accept("a", work, heavy)


def test_deleting_devices_returns_the_fleets_model_to_the_references():
    federation = make_fleet(devices="abcd")
    coordinator = federation.coordinator
    before = coordinator.deliver("new", 0).arrays["means"]
    federation.run()
    assert not np.array_equal(coordinator.deliver("new", 0).arrays["means"], before)
    for name in "abcd":
        coordinator.forget(name)
    np.testing.assert_array_equal(coordinator.deliver("new", 0).arrays["means"], before)
    assert not coordinator.state().arrays["fleet/means"].size


def test_three_wearers_teach_a_class_that_the_reference_lacks():
    method = make_fleet(devices=()).method
    reference = {s: windows_of(s).select(windows_of(s).labels != 2) for s in ("s1", "s2")}
    federation = Federation(method, reference, 0)
    for name in "abcd":
        own = method.examples(keep_labels(windows_of(name), 5 * (name != "d"), 0))
        federation.add_device(
            name, Examples(own.inputs, np.where(own.labels == 2, 2, -1), own.follows)
        )
    federation.run(0)
    assert accuracy(federation, "a") > 0.95
    assert accuracy(federation, "d") < 0.7
    federation.run()
    assert accuracy(federation, "d") > 0.95


def test_secure_sums_teach_with_no_labels():
    federation = smartwatch_fleet(ONE, WEARERS, DeviceOptions(class_means="secure"))
    federation.run(0)
    alone = mean_accuracy(federation)
    assert len(federation.cohort_round().update.meta["devices"]) == len(WEARERS)
    federation.deliver_models()
    assert mean_accuracy(federation) > alone + 0.01


def test_a_class_that_one_member_of_a_secure_sum_labelled_is_not_published():
    federation = make_fleet(devices=())
    before = federation.coordinator.deliver("new", 0).arrays["prior/means"]
    for name in "abc":
        own = federation.method.examples(keep_labels(windows_of(name), 5, 0))
        labels = np.where((own.labels == 0) | (name == "a"), own.labels, -1)
        options = DeviceOptions(share_statistics=True)
        federation.add_device(name, Examples(own.inputs, labels, own.follows), options)
    total = federation.cohort_round().update.arrays["total"]
    after = federation.coordinator.deliver("new", 0).arrays["prior/means"]
    assert (before != after).any(axis=1).tolist() == [True, False, False]
    assert total[1] > 0.5
    assert not peers.without_rare_classes(total, 3, federation.method.spec)[1:3].any()


def panel():
    return Fleet(np.eye(8), [centre[None] for centre in CENTRES], 3, 0)


def offer(fleet, name, weights=(1, 1, 1), shift=0.0):
    noise = np.random.default_rng(list(name.encode())).normal(size=(3, 8))
    fleet.offer(name, np.array(weights), CENTRES + noise / 2 + shift, 0.01)


def counted(fleet):
    return [sorted(name for name in own if own[name].counted) for own in fleet.published]


def test_no_class_changes_until_three_devices_have_changed_it():
    fleet = panel()
    for _ in range(10):
        offer(fleet, "a")
        offer(fleet, "b")
    assert fleet.version == 0
    offer(fleet, "c", (1, 0, 1))
    assert counted(fleet) == [list("abc"), [], list("abc")]
    offer(fleet, "a", shift=0.5)
    offer(fleet, "b")  # the same again is no change
    offer(fleet, "c", (1, 0, 1))
    assert fleet.version == 1


def test_a_deletion_takes_two_others_out_with_it_until_the_next_change():
    fleet = panel()
    for name in "abcdef":
        offer(fleet, name)
    fleet.forget("a")
    assert [len(names) for names in counted(fleet)] == [3, 3, 3]
    offer(fleet, "g")
    assert counted(fleet) == [list("bcdefg")] * 3


def test_a_withdrawal_outlasts_a_change_that_fails_its_quorum():
    fleet = panel()
    for name in "abcdef":
        offer(fleet, name)
    offer(fleet, "a", (0, 1, 1))
    offer(fleet, "g")
    offer(fleet, "h")
    offer(fleet, "far", shift=50)
    assert counted(fleet)[0] == list("abcdef")
    offer(fleet, "i")
    assert counted(fleet)[0] == list("bcdefghi")


def test_the_state_is_bounded_and_rounds_win_no_place():
    fleets = panel(), panel()
    names = [f"device-{number}" for number in range(300)]
    for fleet, order in zip(fleets, (names, [*names[::-1], *["device-7"] * 50]), strict=True):
        for name in order:
            offer(fleet, name)
    members = [{row[2] for row in fleet.state().meta["entries"]} for fleet in fleets]
    assert all(len(fleet.state().arrays["means"]) <= 2 * 3 * PANEL for fleet in fleets)
    drawn = sorted(names, key=lambda name: derive_seed(0, "panel", name))[:PANEL]
    assert members[0] & members[1] >= set(drawn)


def test_names_that_the_whole_fleet_has_swapped_do_not_count():
    noise = np.random.default_rng(0).normal(size=(3, 5, 8)) / 2
    for order, expected in (((0, 1, 2), set("abcde")), ((1, 0, 2), set())):
        points = [dict(zip("abcde", CENTRES[c] + noise[c], strict=True)) for c in order]
        assert agreeing(points, [centre[None] for centre in CENTRES], np.eye(8)) == [expected] * 3


def test_the_spread_between_people_is_their_pooled_covariance():
    means = np.random.default_rng(0).normal(size=(6, 2, 4))
    expected = np.mean([np.cov(means[:, label].T, bias=True) for label in (0, 1)], axis=0)
    np.testing.assert_allclose(People(np.ones((6, 2)), means).spread(), expected)


@pytest.mark.parametrize(("apart", "expected"), [(1, "abc"), (20, "ab")])
def test_two_teachers_who_are_alike_shut_out_a_third_only_if_it_is_far(apart, expected):
    aside = np.eye(8)[7]
    taught = {"a": CENTRES[2], "b": CENTRES[2] + 0.1 * aside, "c": CENTRES[2] + apart * aside}
    anchors = [CENTRES[:1], CENTRES[1:2], CENTRES[:0]]
    assert agreeing([{}, {}, taught], anchors, np.eye(8))[2] == set(expected)
