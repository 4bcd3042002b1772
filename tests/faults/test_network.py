import itertools
import os
import signal
import time

import numpy as np
import pytest

from semipfl.core.errors import MessageError
from semipfl.core.message import Message
from semipfl_client.connection.retry import backoff_seconds
from semipfl_server.bootstrap import RunRequest
from support.fleet import semipfl, wait_for
from support.protocol import STALE, HandDevice, coordinator_here, device_row
from support.relay import Relay


def rounds_of(fleet, name):
    return device_row(fleet, name).rounds_completed


def wait_for_more_rounds(fleet, name):
    target = rounds_of(fleet, name) + 2
    wait_for(lambda: rounds_of(fleet, name) >= target, f"more rounds of {name}")


def test_a_device_comes_back_after_a_partition(fleet):
    with coordinator_here(fleet), Relay(fleet.port) as relay:
        client = fleet.start_client("a", "--pause", 0, "--server", relay.address)
        client.wait_for_log("Round 1:")
        relay.cut()
        client.wait_for_log("cannot reach the coordinator")
        relay.mend()
        client.wait_for_log("Connected again")
        wait_for_more_rounds(fleet, "a")


@pytest.mark.long
def test_keepalive_notices_a_connection_that_has_gone_silent(fleet):
    with coordinator_here(fleet), Relay(fleet.port) as relay:
        client = fleet.start_client("a", "--pause", 0, "--server", relay.address)
        client.wait_for_log("Round 1:")
        relay.silence()
        client.wait_for_log("Connected again")
        wait_for_more_rounds(fleet, "a")


@pytest.mark.long
def test_an_idle_connection_outlives_many_keepalive_pings(fleet):
    with coordinator_here(fleet), Relay(fleet.port) as relay:
        device = HandDevice(fleet, "a", relay.address)
        work = device.fetch()
        time.sleep(130)
        device.link.assignment()
        assert work is not None
        assert relay.connections == 1


def test_a_frozen_device_is_named_and_carries_on_when_it_thaws(fleet):
    with coordinator_here(fleet, lease_seconds=3) as coordinator:
        client = fleet.start_client("a", "--pause", 0)
        client.wait_for_log("Round 1:")
        device_id = device_row(fleet, "a").id

        def frozen_in_mid_round():
            client.popen.send_signal(signal.SIGCONT)
            wait_for(lambda: coordinator.scheduler.solo.held_by(device_id), "a lease")
            client.popen.send_signal(signal.SIGSTOP)
            wait_for(lambda: not coordinator.scheduler.solo.held_by(device_id), "its end")
            time.sleep(1)
            return device_row(fleet, "a").problem

        assert "lease" in wait_for(frozen_in_mid_round, "an expired lease")
        assert HandDevice(fleet, "other").fetch() is not None
        client.popen.send_signal(signal.SIGCONT)
        wait_for_more_rounds(fleet, "a")


def test_proxy_variables_do_not_capture_the_connection(fleet):
    with coordinator_here(fleet), Relay(fleet.port) as proxy:
        names = ("http_proxy", "https_proxy", "grpc_proxy")
        env = {**os.environ, **dict.fromkeys(names, f"http://{proxy.address}"), "no_proxy": ""}
        semipfl(*fleet.client_arguments("a", "--rounds", 1), env=env)
        assert proxy.connections == 0


def test_messages_over_4_mib_pass_and_those_over_the_limit_name_the_flag(fleet):
    wide = RunRequest(
        str(fleet.reference), method="semipfl-paper", settings={"hidden": 2048, "latent": 1024}
    )
    with coordinator_here(fleet, wide, max_message_mb=20):
        device = HandDevice(fleet, "a")
        work = device.fetch()
        reply = device.do(work)
        assert min(work.ByteSize(), reply.nbytes) > 4 << 20
        assert device.submit(work, reply).status != STALE
        with pytest.raises(MessageError, match="--max-message-mb"):
            device.submit(work, Message("delta", {"x": np.zeros(21 << 20, np.uint8)}))


def test_backoff_grows_to_a_ceiling_and_differs_between_devices():
    draws = [[backoff_seconds(failures) for _ in range(50)] for failures in (0, 4, 8, 10**6)]
    assert all(max(a) < min(b) for a, b in itertools.pairwise(draws))
    assert max(draws[-1]) <= 30
    assert all(len(set(delays)) == 50 for delays in draws)
