#!/bin/sh
# Installs or upgrades the edge client as a systemd service. See docs/boards.md.
set -eu
umask 022

usage="usage: sudo $0 [--invite FILE] [--python PYTHON] [--extras A,B]"
here=$(cd "$(dirname "$0")" && pwd)
prefix=/opt/semipfl
invite='' python='' extras=''

fail() {
    echo "error: $*" >&2
    exit 1
}

while [ $# -gt 0 ]; do
    case $1 in
    -h | --help) echo "$usage" && exit ;;
    --invite) invite=${2:-} ;;
    --python) python=${2:-} ;;
    --extras) extras=${2:-} ;;
    *) fail "unknown argument $1; $usage" ;;
    esac
    [ -n "${2:-}" ] || fail "$1 needs a value"
    shift 2
done

[ -z "$invite" ] || [ -f "$invite" ] || fail "--invite must name a file that holds the invite"
[ "$(getconf LONG_BIT)" = 64 ] || fail "this system is 32-bit: install a 64-bit one"

# OpenDP's wheels need glibc 2.28, and JetPack 4 has 2.27.
case ,$extras,:$(getconf GNU_LIBC_VERSION 2>/dev/null || true) in
*,privacy,*:"glibc 2."1? | *,privacy,*:"glibc 2.2"[0-7])
    fail "the privacy extra has no wheel for a glibc before 2.28: run the client's container" \
        "instead, as 'Privacy on JetPack 4' in docs/boards.md shows"
    ;;
esac

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; }
if [ -z "$python" ]; then
    for python in python3 python3.13 python3.12 python3.11 python3.10; do
        if is_recent "$python"; then break; fi
    done
fi
is_recent "$python" || fail "semipfl needs Python 3.10 or newer: install one and pass --python"
case $("$python" -c 'import sys; print(sys.base_prefix)') in
/home/* | /root/*) fail "the service cannot see home folders: pass a --python from elsewhere" ;;
esac
"$python" -c 'import ensurepip' 2>/dev/null ||
    fail "$python cannot make virtual environments: apt install python3-venv"
[ "$(id -u)" = 0 ] || fail "run this as root; $usage"
[ -n "$invite" ] || [ -f /etc/semipfl/invite ] || fail "a first install needs --invite FILE"

# Each install gets its own folder, so one that fails leaves the running release alone.
mkdir -p "$prefix"
release=$(mktemp -d "$prefix/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
trap 'exit 1' HUP INT TERM
chmod 0755 "$release"
echo "Installing into $release"
"$python" -m venv "$release"
# Compiling grpcio on a board takes hours, so an older wheel is better than newer source.
set -- --quiet --no-cache-dir --only-binary :all:
case ,$extras, in
*,torch,* | *,server,* | *,demo,*) sh "$here/../../scripts/install_torch.sh" "$release/bin/python" "$@" ;;
esac
"$release/bin/pip" install "$@" "$here/../..${extras:+[$extras]}"
"$release/bin/semipfl" client --help >/dev/null
if [ -n "$invite" ]; then
    "$release/bin/python" - "$invite" <<'PYTHON'
import sys

from semipfl.errors import SemiPFLError
from semipfl.wire.invite import Invite

try:
    print("The invite leads to", Invite.load(sys.argv[1]).address)
except SemiPFLError as error:
    sys.exit(f"error: {error}")
PYTHON
fi

id semipfl >/dev/null 2>&1 ||
    useradd --system --user-group --home-dir /var/lib/semipfl --shell /usr/sbin/nologin semipfl
# For serial ports, also in `sudo -u semipfl semipfl doctor`.
groupadd --force --system dialout
usermod --append --groups dialout semipfl
mkdir -p /etc/semipfl /etc/systemd/system
install -d -o semipfl -g semipfl -m 0700 /var/lib/semipfl
# New recordings take the folder's group, which lets the service read them.
[ -d /srv/semipfl ] || install -d -o "${SUDO_USER:-root}" -g semipfl -m 2750 /srv/semipfl
# The URL of a broker or a webhook may hold a password.
[ -f /etc/semipfl/client.toml ] || install -g semipfl -m 0640 "$here/client.toml" /etc/semipfl/
if [ -n "$invite" ]; then
    install -g semipfl -m 0640 "$invite" /etc/semipfl/invite.new
    mv /etc/semipfl/invite.new /etc/semipfl/invite
fi
install -m 0644 "$here/semipfl-client.service" /etc/systemd/system/

sync
trap - EXIT
ln -sfn "$release" "$prefix/next"
mv -T "$prefix/next" "$prefix/current"
ln -sfn "$prefix/current/bin/semipfl" /usr/local/bin/semipfl
systemctl enable --quiet semipfl-client
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl restart semipfl-client
else
    echo "systemd is not running, so the service starts at the next boot"
fi
for old in "$prefix"/release-*; do
    [ "$old" = "$release" ] || rm -rf "$old"
done

echo "Installed. Recordings go in /srv/semipfl and settings in /etc/semipfl/client.toml."
echo "Follow it with: journalctl -fu semipfl-client"
