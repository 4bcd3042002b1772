#!/bin/bash
# Builds the images and runs docker-compose.yml with Docker Compose on podman, as root:
#   deploy/checks/compose.sh FOLDER
# Needs podman, runc, debootstrap, iproute2, jq, curl, and Compose 2 (COMPOSE names its command).
# shellcheck source-path=SCRIPTDIR
set -euo pipefail
. "$(dirname "$0")/common.sh"
. "$(dirname "$0")/podman.sh"

if [ "${2:-}" != --isolated ]; then
    configure_podman
    build_base_image
    build_images
    run_again_isolated
fi
start_engine

api() {
    curl --silent --show-error --fail --noproxy '*' --header "Authorization: Bearer $token" \
        "http://localhost:8080/api/v1/$1"
}
status() { api status | jq --exit-status "$1" >/dev/null; }
clients() { compose ps --quiet client; }
all_healthy() {
    [ "$(podman ps --quiet --filter health=healthy | wc -l)" = "$1" ]
}
# Each running client's name and credential, as a digest.
identities() {
    for id in $(clients); do podman exec "$id" sha256sum /tmp/state/identity.json; done | sort
}
count() { [ "$("${@:2}" | sort --unique | wc -l)" = "$1" ]; }
data_digests() {
    for id in $(clients); do podman exec "$id" sha256sum /tmp/demo/training.csv; done
}
sign_in() {
    link=$(compose exec -T coordinator python -m semipfl_cli.containers dashboard)
    token=${link#*#token=}
}
training_goes_on() {
    eventually "$1" status ".rounds_completed > $(api status | jq .rounds_completed) + 2"
}

# Left to itself, a device with nothing new does no round, which would look like a stall.
export SEMIPFL_PAUSE=15
compose up --detach
eventually "the database, the coordinator and 3 clients are healthy" all_healthy 5
sign_in
expect "the printed link opens the API" status '.devices.total == 3'
training_goes_on "rounds are completed"
expect "semipfl status works in its container" compose exec -T coordinator semipfl status
expect "a client predicts" \
    compose exec -T client sh -c 'semipfl predict /tmp/demo/evaluation.csv | grep -q confidence'

for id in $(podman ps --quiet); do podman exec "$id" id -u; done >"$work/users"
expect "nothing runs as root" [ "$(sort --unique "$work/users")" = 10001 ]
expect "ports are published on loopback only" \
    [ "$(podman ps --format json | jq -c '[.[].Ports[]?.host_ip] | unique')" = '["127.0.0.1"]' ]
expect "the client has no torch, SciPy or scikit-learn" compose exec -T client python -c "
from importlib.util import find_spec
assert find_spec('numpy') and not any(map(find_spec, ['torch', 'scipy', 'sklearn']))"
password=$(compose exec -T database cut -d: -f5 /srv/password/pgpass)
invite=$(compose exec -T client cut -d, -f5 /srv/invite/invite)
compose logs >"$work/logs"
expect "the log says how to sign in" grep -q 'semipfl_cli.containers dashboard' "$work/logs"
expect "the log holds no secret" not grep -qF -e "$token" -e "$password" -e "$invite" "$work/logs"
compose exec -T client sh -c 'env; tar -c /srv /tmp /var/lib/semipfl 2>/dev/null; true' >"$work/seen"
expect "a client sees the invite" grep -qF -e "$invite" "$work/seen"
expect "it sees no token or password" not grep -qF -e "$token" -e "$password" "$work/seen"
sql() { compose exec -T "$@" database psql --host 127.0.0.1 -w -c 'SELECT 1' &>/dev/null; }
expect "the database takes its password" sql
expect "it refuses another" not sql --env PGPASSWORD=another

compose up --detach --scale client=9
eventually "9 clients are healthy" all_healthy 11
eventually "9 devices are online" status '.devices.total == 9 and .devices.online == 9'
expect "each has its own identity" count 9 identities
expect "each has its own data" count 9 data_digests
identities >"$work/identities"

rounds=$(api status | jq .rounds_completed)
compose down
compose up --detach --scale client=9
eventually "re-created containers are healthy" all_healthy 11
expect "the token and the rounds were kept" status ".rounds_completed >= $rounds"
eventually "the same 9 devices are online" status '.devices.total == 9 and .devices.online == 9'
expect "they kept their identities" diff "$work/identities" <(identities)

compose up --detach --scale client=2
compose kill database coordinator
compose up --detach --scale client=2
eventually "the coordinator is back after a kill" status '.devices.online == 2'
training_goes_on "training goes on"

compose exec -T coordinator sh -c 'semipfl backup /tmp/b >&2 && cat /tmp/b && rm /tmp/b' \
    >"$work/backup"
compose down
podman volume rm semipfl_{coordinator,database,invite,password} >/dev/null
compose run --rm -T coordinator sh -c 'cat >/tmp/b && semipfl restore /tmp/b' <"$work/backup"
compose up --detach --scale client=2
sign_in
eventually "a restored backup knows the devices" status '.devices.total == 9 and .devices.online == 2'

# As on Kubernetes: the password in a variable, and a state folder for each replica.
podman run --detach --name replica --network semipfl_devices,semipfl_storage --read-only \
    --env PGPASSWORD="$(compose exec -T database cut -d: -f5 /srv/password/pgpass)" \
    --env SEMIPFL_DB=postgresql://semipfl@database/semipfl --env SEMIPFL_STATE=/tmp/state \
    localhost/semipfl-coordinator python -m semipfl_cli.containers coordinator >/dev/null
eventually "a second replica is ready" podman exec replica python -m semipfl_cli.containers.ready
expect "it serves a round to a new device with the first replica's invite" \
    compose exec -T client semipfl client --server replica:50051 --state /tmp/visitor \
    --data /tmp/demo/training.csv --rounds 1
podman rm --force replica >/dev/null

export REFERENCE=$work/own/reference DEVICES=$work/own/devices
rm -rf "$work/own"
mkdir -p "$REFERENCE" "$DEVICES/ward a" "$DEVICES/ward-b"
compose exec -T coordinator cat /tmp/demo/reference.csv >"$REFERENCE/people.csv"
folders=("$DEVICES"/*)
mapfile -t ids < <(clients)
for i in 0 1; do podman exec "${ids[i]}" cat /tmp/demo/training.csv >"${folders[i]}/day.csv"; done
chmod -R a+rX "$work/own"
compose down --volumes
unset SEMIPFL_PAUSE
export COMPOSE_FILE=docker-compose.yml:deploy/compose.own-data.yml
compose up --detach --scale client=2
eventually "a stack on mounted recordings is healthy" all_healthy 4
sign_in
expect "its devices are named after their folders" \
    [ "$(api devices | jq -c '[.. | .name? | strings] | sort')" = '["ward a","ward-b"]' ]
eventually "they train" status '.rounds_completed >= 2'

# Podman 4.3 forwards nothing to a port that is published on 0.0.0.0, so the host gets an address.
hub=192.0.2.1
ip address add "$hub/32" dev lo
ADVERTISE=hub.local DEVICE_INTERFACE=$hub compose up --detach --scale client=2
eventually "the stack opens to boards" status '.devices.online == 2'
podman run --detach --restart unless-stopped --volume semipfl:/var/lib/semipfl \
    --volume "$DEVICES/ward-b:/data:ro" --env SEMIPFL_DATA=/data --add-host "hub.local:$hub" \
    --env SEMIPFL_INVITE="$(compose exec -T coordinator semipfl invite --uses 1)" \
    localhost/semipfl-client >/dev/null
eventually "a container of its own joins from outside" status '.devices.online == 3'

image_sizes
echo "All checks passed"
