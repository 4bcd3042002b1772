# shellcheck shell=bash disable=SC2154
# A podman of the checks' own, and the images. It needs no systemd and no image registry.

export CONTAINERS_CONF=$work/containers.conf CONTAINERS_STORAGE_CONF=$work/storage.conf
export BASE_IMAGE=localhost/semipfl-base

configure_podman() {
    cat >"$CONTAINERS_CONF" <<EOF
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
runtime = "runc"
tmp_dir = "$work/run/libpod"
[network]
network_backend = "netavark"
network_config_dir = "$work/networks"
EOF
    cat >"$CONTAINERS_STORAGE_CONF" <<EOF
[storage]
driver = "${STORAGE_DRIVER:-overlay}"
graphroot = "$work/storage"
runroot = "$work/run/storage"
EOF
}

build_base_image() {
    podman image exists "$BASE_IMAGE" && return
    [ -x "$work/rootfs/usr/bin/apt-get" ] ||
        debootstrap --variant=minbase --include=ca-certificates bookworm "$work/rootfs"
    share_host_trust "$work/rootfs"
    tar -C "$work/rootfs" --exclude='*.deb' --exclude='./var/lib/apt/lists/*' -c . |
        podman import --change "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin" - "$BASE_IMAGE"
}

# Builds what the compose file describes. Wheels in PIP_FIND_LINKS are offered to pip.
build_images() {
    local mounts=() options=${PIP_OPTIONS:-} service flags
    if [ -d "${PIP_FIND_LINKS:-}" ]; then
        mounts=(--volume "$PIP_FIND_LINKS:/wheels:ro")
        options+=" --find-links /wheels"
    fi
    for service in database client coordinator; do
        mapfile -t flags < <(PIP_OPTIONS=$options compose config --format json | jq -r "
            .services.$service | \"--tag=\(.image)\", (.build |
            (.args | to_entries[] | \"--build-arg=\(.key)=\(.value)\"),
            \"--target=\(.target)\", \"--file=\(.context)/\(.dockerfile)\", .context)")
        podman build --pull=never --isolation chroot --format docker --layers \
            "${mounts[@]}" "${flags[@]}" \
            >"$work/build-$service.log" 2>&1 || fail "see $work/build-$service.log"
        echo "built: $service"
    done
}

# Without apt's cache, which the published base image does not keep.
image_sizes() {
    for image in base client coordinator database; do
        printf '%s: ' "$image"
        du -sh --si --exclude var/cache/apt "$(podman image mount "semipfl-$image")" | cut -f1
        podman image unmount "semipfl-$image" >/dev/null
    done
}

# shellcheck disable=SC2086
compose() { (cd "$repository" && timeout 900 ${COMPOSE:-docker compose} --progress quiet "$@"); }

# The new namespaces keep bridges, ports and firewall rules off the host, and take every process
# with them when the check ends.
run_again_isolated() {
    exec unshare --net --pid --fork --kill-child --mount-proc "$0" "$work" --isolated
}

start_engine() {
    ip link set lo up
    mount -t tmpfs tmpfs /run
    # Empty run folders tell podman that any containers it remembers are gone.
    mount -t tmpfs tmpfs "$work/run"
    remove_containers
    trap finish EXIT
    export DOCKER_HOST=unix:///run/podman.sock
    podman system service --time 0 "$DOCKER_HOST" 2>"$work/engine.log" &
    eventually "podman serves Docker's API" test -S /run/podman.sock
    # Podman leaves the timing of health checks to systemd, which may not be running.
    while sleep 3; do
        for id in $(podman ps --quiet --filter health=starting --filter health=unhealthy); do
            podman healthcheck run "$id" || true
        done
    done &>/dev/null &
}

remove_containers() {
    podman rm --all --force --time 0
    podman volume prune --force
    podman network prune --force
} &>/dev/null

finish() {
    for id in $(podman ps --all --quiet); do podman logs --names "$id"; done &>"$work/last-logs"
    remove_containers
}
