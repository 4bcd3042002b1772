#!/bin/bash
# Runs the install script in a Debian container, then its service under a real systemd, as root:
#   deploy/checks/board.sh FOLDER
# Needs what compose.sh needs; the compose stack is the board's coordinator.
# shellcheck source-path=SCRIPTDIR
set -euo pipefail
. "$(dirname "$0")/common.sh"
. "$(dirname "$0")/podman.sh"

board_image=localhost/semipfl-board

if [ "${2:-}" != --isolated ]; then
    configure_podman
    build_base_image
    build_images
    # The coordinator is out of reach while packages are not, so the real invite comes later.
    podman run --rm --network none localhost/semipfl-client python -c '
from semipfl.wire.invite import Invite
print(Invite("localhost:50051", "none", "", "none").encode())' >"$work/invite"
    mkdir -p "$work/board"
    cat >"$work/board/Dockerfile" <<EOF
FROM $BASE_IMAGE
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv systemd
RUN /src/deploy/board/install.sh --invite /invite
RUN echo 'name = "kitchen"' >>/etc/semipfl/client.toml && /src/deploy/board/install.sh
RUN ! /src/deploy/board/install.sh --invite /src/LICENSE && cmp /invite /etc/semipfl/invite
EOF
    # The label makes podman, which does not look into mounts, run the script again.
    sed -i "2a LABEL run=$(date +%s)" "$work/board/Dockerfile"
    podman build --pull=never --isolation chroot --layers --tag "$board_image" \
        --volume "$repository:/src:ro" --volume "$work/invite:/invite:ro" \
        "$work/board" &>"$work/build-board.log" || fail "see $work/build-board.log"
    echo "ok: an install and an upgrade succeed, and a bad invite is refused"
    run_again_isolated
fi
start_engine

board() { podman exec --interactive board "$@"; }
journal_has() { board journalctl --unit semipfl-client --grep "$1" >/dev/null; }

compose up --detach --scale client=1
eventually "the stack is up" compose exec -T client test -s /tmp/state/model.spfl
# SYS_ADMIN lets systemd build the unit's sandbox; the unit itself keeps no capability.
podman run --detach --name board --network host --cap-add SYS_ADMIN --systemd always \
    "$board_image" /lib/systemd/systemd >/dev/null
eventually "the service starts at boot" journal_has Started
expect "one release is left" [ "$(board sh -c 'ls -d /opt/semipfl/release-* | wc -l')" = 1 ]
expect "systemd-analyze verify is silent" \
    [ -z "$(board systemd-analyze verify semipfl-client.service 2>&1)" ]
expect "its exposure is at most 1.7" board systemd-analyze security --offline true --threshold 17 \
    /etc/systemd/system/semipfl-client.service >"$work/exposure"
tail -2 "$work/exposure"

compose exec -T client cat /srv/invite/invite | board sh -c 'cat >/etc/semipfl/invite'
compose exec -T client cat /tmp/demo/training.csv | board sh -c 'cat >/srv/semipfl/day.csv'
expect "doctor finds nothing to fix" \
    board runuser -u semipfl -- semipfl doctor --config /etc/semipfl/client.toml
board systemctl restart semipfl-client
eventually "it enrols under the name that the upgrade kept" journal_has 'Enrolled as kitchen'
eventually "it completes a round" journal_has 'Round 1'
pid=$(board systemctl show --value --property MainPID semipfl-client)
filters() { board awk '/^Seccomp_filters/ {print $2}' "/proc/$1/status"; }
expect "it runs under the unit's system call filters" [ "$(filters "$pid")" -gt "$(filters 1)" ]
expect "the root folder is read-only" board findmnt --task "$pid" --options ro -no TARGET /
board grep VmHWM "/proc/$pid/status"
board systemctl kill --signal KILL semipfl-client
eventually "it comes back after a kill" journal_has 'Resumed as kitchen'
expect "its model predicts" board runuser -u semipfl -- \
    sh -c 'semipfl predict --state /var/lib/semipfl /srv/semipfl/day.csv | grep -q confidence'

# A pseudo-terminal, owned as udev owns a serial port. It tries the group and the system call
# filters, but not DeviceAllow, since systemd always admits pseudo-terminals.
board python3 - <<'PYTHON' &
import os, shutil, time, tty

sensor, port = os.openpty()
tty.setraw(port)
shutil.chown(os.ttyname(port), "root", "dialout")
os.fchmod(port, 0o660)
os.symlink(os.ttyname(port), "/dev/sensor")
for row in open("/srv/semipfl/day.csv").readlines()[1:]:
    os.write(sensor, ",".join(row.split(",")[:7]).encode() + b"\r\n")
    time.sleep(0.02)
PYTHON
eventually "a made-up sensor is plugged in" board test -c /dev/sensor
printf 'source = "serial:/dev/sensor"\nhttp = "8765"\n' | board sh -c 'cat >>/etc/semipfl/client.toml'
board systemctl restart semipfl-client
predicts_live() {
    curl --silent --show-error --noproxy '*' http://localhost:8765/api/v1/status |
        jq --exit-status '.prediction.confidence > 0' >/dev/null
}
eventually "it predicts from the serial port" predicts_live

board systemctl disable --now semipfl-client
board rm -r /opt/semipfl /etc/semipfl /usr/local/bin/semipfl /etc/systemd/system/semipfl-client.service
expect "removing it keeps recordings and state" \
    board test -s /srv/semipfl/day.csv -a -s /var/lib/semipfl/model.spfl
echo "All checks passed"
