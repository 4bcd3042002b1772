import ssl
from dataclasses import replace

import pytest

from semipfl.core.errors import SettingsError
from semipfl.wire.invite import Invite
from semipfl_client.connection.link import UntrustedError
from semipfl_server.certificates import SERVER_LIFETIME, new_authority, new_server_certificate
from semipfl_server.rpc import tls
from support.fleet import fails
from support.protocol import HandDevice, coordinator_here, link_to
from support.relay import Relay


def served_certificate(fleet):
    return ssl.get_server_certificate(("127.0.0.1", fleet.port), timeout=60)


def write_pair(fleet, pair):
    (fleet.folder / "cert.pem").write_text(pair.certificate_pem)
    (fleet.folder / "key.pem").write_text(pair.key_pem)


@pytest.mark.parametrize("plaintext", [False, True])
def test_an_eavesdropper_reads_the_invite_only_in_plaintext(fleet, plaintext):
    with coordinator_here(fleet, plaintext=plaintext), Relay(fleet.port) as relay:
        assert HandDevice(fleet, "a", relay.address).round() == 1
    assert (Invite.load(str(fleet.invite)).secret.encode() in relay.heard) == plaintext


def test_a_device_accepts_plaintext_only_with_its_own_flag(fleet):
    with coordinator_here(fleet, plaintext=True):
        assert "--plaintext" in fails(*fleet.client_arguments("a", "--rounds", 1))
        assert "Round 1" in fleet.run_client("a", "--plaintext").stderr


def test_a_device_trusts_only_the_authority_in_its_invite(fleet):
    with coordinator_here(fleet):
        invite = Invite.load(str(fleet.invite))
        foreign = replace(invite, ca_pem=new_authority().certificate_pem)
        for wrong in (foreign, replace(invite, server_name="other.invalid")):
            with pytest.raises(UntrustedError):
                link_to(wrong, "a").enrol(invite.secret)


def test_our_certificate_renews_itself_and_devices_notice_nothing(fleet, monkeypatch):
    monkeypatch.setattr(tls, "SERVER_LIFETIME", SERVER_LIFETIME * 0)
    with coordinator_here(fleet):
        assert served_certificate(fleet) != served_certificate(fleet)
        assert HandDevice(fleet, "a").round() == 1


def test_the_operators_certificate_is_served_and_followed_when_replaced(fleet):
    authority = new_authority()
    folder = fleet.folder
    first, second = (new_server_certificate(authority, ["127.0.0.1"]) for _ in range(2))
    (folder / "ca.pem").write_text(authority.certificate_pem)
    files = {f"tls_{kind}": folder / f"{kind}.pem" for kind in ("cert", "key", "ca")}
    mismatched = replace(second, key_pem=first.key_pem)
    write_pair(fleet, first)
    with coordinator_here(fleet, **files):
        for written, served in ((first, first), (mismatched, first), (second, second)):
            write_pair(fleet, written)
            assert served_certificate(fleet) == served.certificate_pem
        assert HandDevice(fleet, "a").round() == 1
    write_pair(fleet, mismatched)
    with pytest.raises(SettingsError, match=r"key\.pem"), coordinator_here(fleet, **files):
        pass
