"""Solo rounds over real gRPC, stepped by hand."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from semipfl.core.errors import MessageError
from semipfl.wire.v1 import coordinator_pb2 as pb
from semipfl_server.store import devices
from semipfl_server.store import run as run_store
from support.fleet import wait_for
from support.protocol import (
    ACCEPTED,
    DUPLICATE,
    STALE,
    HandDevice,
    assert_same_message,
    coordinator_here,
    device_row,
    rows,
)


def test_a_slow_device_holds_nobody_up_and_its_late_update_counts(fleet):
    with coordinator_here(fleet):
        slow = HandDevice(fleet, "slow")
        quick = HandDevice(fleet, "quick")
        held = slow.fetch()
        assert [quick.round() for _ in range(3)] == [1, 2, 3]
        assert slow.finish(held) == 1
        assert [entry.device for entry in rows(fleet, "journal")] == ["quick"] * 3 + ["slow"]


def test_a_result_sent_many_times_at_once_is_applied_once(fleet):
    with coordinator_here(fleet) as coordinator:
        device = HandDevice(fleet, "a")
        work = device.fetch()
        reply = device.do(work)
        with ThreadPoolExecutor(4) as pool:
            receipts = list(pool.map(lambda _: device.submit(work, reply), range(4)))
        receipts.append(device.submit(work, reply))
        assert sorted(receipt.status for receipt in receipts) == [ACCEPTED] + [DUPLICATE] * 4
        assert len({receipt.next.id for receipt in receipts}) == 1
        assert device.finish(receipts[-1].next) == 1
        assert device.submit(work, reply).status == STALE
        assert coordinator.scheduler.host.applied == len(rows(fleet, "journal")) == 1


def test_work_whose_answer_was_lost_is_handed_out_again(fleet):
    with coordinator_here(fleet):
        device = HandDevice(fleet, "a")
        assert device.fetch().id == device.fetch().id


def test_an_expired_lease_frees_its_round_and_its_result_is_stale(fleet):
    with coordinator_here(fleet, lease_seconds=0.2, rounds=1):
        stalled = HandDevice(fleet, "stalled")
        other = HandDevice(fleet, "other")
        work = stalled.fetch()
        assert "lease" in wait_for(lambda: device_row(fleet, "stalled").problem, "the expiry")
        assert stalled.submit(work, stalled.do(work)).status == STALE
        assert rows(fleet, "journal") == []
        assert other.fetch(model_version=0) is not None


def poisoned(reply):
    return replace(reply, arrays={**reply.arrays, "scale": np.full(3, np.nan, np.float32)})


def truncated(reply):
    return replace(reply, arrays={name: a.ravel()[:-1] for name, a in reply.arrays.items()})


def test_a_bad_update_is_refused_with_its_cause_and_changes_nothing(fleet):
    with coordinator_here(fleet) as coordinator:
        device = HandDevice(fleet, "a")
        before = coordinator.scheduler.host.algorithm.state()
        for spoil, report, cause in (
            (poisoned, None, "NaN"),
            (truncated, None, "expected"),
            (lambda reply: replace(reply, kind="other"), None, "other"),
            (lambda reply: reply, pb.Report(macro_f1=float("nan")), "macro_f1"),
            (lambda reply: reply, pb.Report(label_counts={"fly": 1}), "classes"),
        ):
            work = device.fetch()
            with pytest.raises(MessageError, match=cause):
                device.submit(work, spoil(device.do(work)), report)
        assert "rejected" in wait_for(lambda: device_row(fleet, "a").problem, "the problem")
        assert rows(fleet, "journal") == []
        assert_same_message(coordinator.scheduler.host.algorithm.state(), before)
        assert device.round() == 1
        wait_for(lambda: device_row(fleet, "a").problem is None, "the problem to clear")


def test_the_budget_is_exact_and_a_late_device_still_gets_a_model(fleet):
    def train(device):
        while work := device.fetch(wait=0.3, model_version=2**31):
            device.finish(work)

    with coordinator_here(fleet, rounds=7, max_open_rounds=2):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(train, [HandDevice(fleet, name) for name in "abcd"]))
        late = HandDevice(fleet, "late")
        assert late.round() == 0
        assert late.algorithm.model() is not None
        assert len(rows(fleet, "rounds")) == len(rows(fleet, "journal")) == 7


def test_resuming_wakes_a_waiting_device(fleet):
    with coordinator_here(fleet, paused=True) as coordinator, ThreadPoolExecutor(1) as pool:
        device = HandDevice(fleet, "a")
        assert device.fetch() is None
        waiting = pool.submit(device.fetch, wait=20)
        with coordinator.scheduler.database.transaction() as connection:
            run_store.set_paused(connection, False)
        assert device.finish(waiting.result()) == 1


def test_a_deleted_device_leaves_nothing_and_the_rest_restarts_the_same(fleet):
    with coordinator_here(fleet) as coordinator:
        for device in (HandDevice(fleet, "gone"), HandDevice(fleet, "kept")):
            device.round()
    with coordinator_here(fleet) as coordinator:
        with coordinator.scheduler.database.transaction() as connection:
            devices.remove(connection, device_row(fleet, "gone").id)
        wait_for(lambda: not rows(fleet, "journal"), "the erasing checkpoint")
        assert [row.device for row in rows(fleet, "device_states")] == ["kept"]
        before = coordinator.scheduler.host.algorithm
    with coordinator_here(fleet) as coordinator:
        after = coordinator.scheduler.host.algorithm
        assert after.device_state("gone") is None
        assert_same_message(after.device_state("kept"), before.device_state("kept"))
        assert_same_message(after.state(), before.state())
