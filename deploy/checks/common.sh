# shellcheck shell=bash disable=SC2034
# Shared by the checks, which keep everything under their first argument.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
work=$(realpath -m "${1:?give a working folder, which later runs reuse}")
mkdir -p "$work"
# A check takes packages from the configured index alone.
export TORCH_CPU_INDEX=

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# expect WHAT COMMAND...
expect() {
    "${@:2}" || fail "$1"
    echo "ok: $1"
}

# eventually WHAT COMMAND...
eventually() {
    local deadline=$((SECONDS + 600))
    until "${@:2}" 2>"$work/last-error"; do
        ((SECONDS < deadline)) || fail "$1: $(cat "$work/last-error")"
        sleep 3
    done
    echo "ok: $1"
}

not() { ! "$@"; }

# Lets pip in the root folder $1 trust the certificates that this host trusts.
share_host_trust() {
    mkdir -p "$1/usr/local/share/ca-certificates"
    cp -r /usr/local/share/ca-certificates/. "$1/usr/local/share/ca-certificates/"
    cp /etc/ssl/certs/ca-certificates.crt "$1/etc/ssl/certs/"
}
