"""Slow links, idle cuts, proxies, names that DNS lacks, and copied state folders."""

import glob
import logging
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from sqlalchemy import update

from semipfl.wire.invite import Invite
from semipfl_client.connection.link import NotACoordinatorError, RefusedError
from semipfl_client.connection.patience import Patience
from semipfl_server.bootstrap import RunRequest
from semipfl_server.scheduling.copies import Copies
from semipfl_server.store import tables
from support.daemons import daemon_here, run_here
from support.edge import Device, activity, table
from support.fleet import free_port, wait_for
from support.protocol import coordinator_here, database_of, device_row, link_to, rows
from support.relay import Relay
from support.tools import require


def wait_for_rounds(fleet, count, seconds=240):
    done = lambda: sum(row.rounds_completed for row in rows(fleet, "devices"))  # noqa: E731
    wait_for(lambda: done() >= count, f"{count} rounds", seconds)


@pytest.mark.long
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("kbit", "method", "settings"),
    [(32, "semipfl", {}), (256, "semipfl-paper", {"hidden": 2048, "latent": 256})],
)
def test_a_round_completes_on_a_slow_link(fleet, kbit, method, settings):
    request = RunRequest(str(fleet.reference), method=method, settings=settings)
    with coordinator_here(fleet, request), Relay(fleet.port, 1000 * kbit) as relay:
        with daemon_here(fleet, "a", server=relay.address):
            wait_for_rounds(fleet, 1, seconds=1100)
        print(f"{len(relay.heard)} bytes")
        assert relay.connections <= 2  # the second says goodbye


def test_a_device_too_slow_for_its_lease_gets_a_longer_one(fleet, caplog):
    caplog.set_level(logging.INFO)
    with coordinator_here(fleet, lease_seconds=0.01), Relay(fleet.port, 2e6) as relay:
        with daemon_here(fleet, "a", server=relay.address, pause=0):
            wait_for_rounds(fleet, 1)
        assert "no longer wanted that result" in caplog.text


def test_a_rest_ends_although_idle_links_are_cut_sooner(fleet):
    with (
        coordinator_here(fleet),
        Relay(fleet.port, idle_seconds=1) as relay,
        daemon_here(fleet, "a", server=relay.address, pause=2),
    ):
        wait_for(lambda: relay.connections > 2, "two cuts")
        done = sum(row.rounds_completed for row in rows(fleet, "devices"))
        wait_for_rounds(fleet, done + 1)


def test_polls_shorten_to_fit_a_link_and_deadlines_grow_to_fit_the_work():
    patience = Patience()
    patience.poll_broke(0.01)
    assert patience.poll_seconds == 20
    patience.poll_broke(15)
    assert 5 < patience.poll_seconds < 15
    patience.got_work(10_000_000)
    assert patience.deadline(0, may_bring_work=True) > 10_000_000 * 8 / 32_000
    assert patience.deadline(0, may_bring_work=False) == 30


@contextmanager
def proxy_answering(code):
    class Refusing(grpc.GenericRpcHandler):
        def service(self, _):
            return grpc.unary_unary_rpc_method_handler(lambda _, call: call.abort(code, "denied"))

    server = grpc.server(ThreadPoolExecutor(1), handlers=[Refusing()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield f"127.0.0.1:{port}"
    server.stop(0)


def test_only_the_coordinators_own_refusal_is_final(fleet):
    with coordinator_here(fleet, plaintext=True):
        invite = Invite.load(str(fleet.invite))
        with pytest.raises(RefusedError):
            link_to(invite, "unknown").assignment()
    # What gRPC makes of HTTP's 401, 403 and 404.
    for code in ("UNAUTHENTICATED", "PERMISSION_DENIED", "UNIMPLEMENTED"):
        with proxy_answering(grpc.StatusCode[code]) as address, pytest.raises(NotACoordinatorError):
            link_to(invite, "a", address=address).assignment()


def test_a_revoked_device_keeps_predicting_and_is_told_what_works(fleet, caplog):
    live = Device(free_port())
    with coordinator_here(fleet):
        with daemon_here(fleet, "a", pause=0.1, http=str(live.port)) as daemon:
            wait_for_rounds(fleet, 1)
            with database_of(fleet) as database, database.transaction() as connection:
                connection.execute(update(tables.devices).values(revoked=True))
            wait_for(lambda: "Predictions go on" in caplog.text, "the refusal")
            assert live.post(table(activity("walk", 10)))
            assert daemon.is_alive()
        assert "--enrol-again with an --invite and a new --name" in caplog.text
        run_here(fleet, "a", enrol_again=True, name="b")
        assert device_row(fleet, "b").rounds_completed == 1


_ALONE_WITH_LOOPBACK = """
import fcntl, socket, struct
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 1))  # SIOCSIFFLAGS, IFF_UP
listener = socket.create_server(("127.0.0.1", 0))
from semipfl_client.connection.link import Link, UnreachableError
from semipfl_client.store import Identity
address = f"hub.local:{listener.getsockname()[1]}"
link = Link(Identity(name="a", credential="c", address=address, server_name="x", ca_pem=""))
try:
    link.assignment(timeout=2)
except UnreachableError:
    listener.settimeout(0.1)
    listener.accept()
"""


@pytest.mark.parametrize("resolver", [None, "ares"])
def test_a_name_that_only_the_system_resolver_knows_is_found(tmp_path, resolver):
    """nss_wrapper stands in for mDNS, in a namespace from which no query can leave."""
    wrapper = require(glob.glob("/usr/lib/*/libnss_wrapper.so"), "libnss-wrapper")[0]
    if subprocess.run(["unshare", "-rn", "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no network namespace")
    (tmp_path / "hosts").write_text("127.0.0.1 hub.local\n")
    env = {key: value for key, value in os.environ.items() if key != "GRPC_DNS_RESOLVER"}
    env |= {"LD_PRELOAD": wrapper, "NSS_WRAPPER_HOSTS": str(tmp_path / "hosts")}
    env |= {"GRPC_DNS_RESOLVER": resolver} if resolver else {}
    command = ["unshare", "-rn", sys.executable, "-c", _ALONE_WITH_LOOPBACK]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert ("TimeoutError" in done.stderr) if resolver else done.returncode == 0, done.stderr


def test_restarts_are_not_taken_for_copies():
    copies = Copies()
    for instance in "abcdefghijkl":
        assert copies.admit(1, instance, asks_for_work=True)
    assert copies.admit(1, "k", asks_for_work=False)  # its last result, come late
    assert copies.admit(1, "l", asks_for_work=True)
    assert not copies.is_copied(1)


def test_a_copied_state_folder_is_found_and_one_step_mends_it(fleet, caplog):
    with coordinator_here(fleet):
        run_here(fleet, "a")
        shutil.copytree(fleet.client_state("a"), fleet.client_state("copy"))
        with daemon_here(fleet, "a", pause=0.2):
            wait_for_rounds(fleet, 2)
            with daemon_here(fleet, "copy", name="a", pause=0.2):
                for board in ("Restart this one with", "Restart the other one with"):
                    wait_for(lambda board=board: board in caplog.text, board)
                wait_for_rounds(fleet, device_row(fleet, "a").rounds_completed + 2)
                assert "two boards" in device_row(fleet, "a").problem
            run_here(fleet, "copy", enrol_again=True)
            assert device_row(fleet, "copy").rounds_completed == 1
            wait_for(lambda: device_row(fleet, "a").problem is None, "the problem to clear")
