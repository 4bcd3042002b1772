import pytest

from semipfl.core.errors import SettingsError
from semipfl.wire.invite import Invite

INVITE = Invite("[::1]:50051", "coordinator", "-----BEGIN\nCERTIFICATE-----\n" * 9, "s3cr3t-_")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_invite_survives_wrapping_and_editors(tmp_path, encoding):
    line = INVITE.encode()
    wrapped = "\r\n".join(line[at : at + 70] for at in range(0, len(line), 70))
    (tmp_path / "invite").write_text(f" {wrapped}\r\n", encoding=encoding)
    assert Invite.load(str(tmp_path / "invite")) == Invite.load(f'"{line}"') == INVITE


def test_every_cut_is_refused_without_showing_the_secret():
    line = INVITE.encode()
    for at in range(1, len(line)):
        for piece in (line[:at], line[at:]):
            with pytest.raises(SettingsError) as refusal:
                Invite.load(piece)
            assert INVITE.secret not in str(refusal.value)


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(SettingsError, match="newer release"):
        Invite.load(INVITE.encode().replace("invite-1", "invite-2"))
