#!/bin/bash
# Runs an aarch64 client under qemu-user against a native coordinator on loopback, as root:
#   deploy/checks/aarch64.sh FOLDER
# Needs debootstrap, qemu-user-static, uv, and semipfl[demo] in the active Python.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/common.sh"

root=$work/aarch64 run=$work/aarch64-run
if [ ! -x "$root/usr/bin/python3.11" ]; then
    # Unpacked and not installed, which needs no emulator registered with the kernel.
    debootstrap --arch arm64 --download-only --variant minbase --include python3,libstdc++6 \
        bookworm "$root" >"$work/aarch64.log"
    for package in "$root"/var/cache/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
fi
rm -rf "$run"
uv pip install --quiet --target "$run/packages" --only-binary :all: --no-binary semipfl \
    --python-version 3.11 --python-platform aarch64-manylinux_2_36 "$repository"

# The Cortex-A72 is the Raspberry Pi 4's core.
board() {
    PYTHONPATH=$run/packages qemu-aarch64-static -cpu cortex-a72 -L "$root" \
        "$root/usr/bin/python3.11" -S "$@"
}
board -c 'import numpy, platform; print(platform.machine(), "NumPy", numpy.__version__)'

python -c '
import pathlib, sys
from semipfl_cli.containers import demo_data
demo_data.write_reference(pathlib.Path(sys.argv[1]))
demo_data.write_device(1, pathlib.Path(sys.argv[1]))' "$run"
semipfl server --reference "$run/reference.csv" --state "$run/coordinator" \
    --listen 127.0.0.1:0 --admin 127.0.0.1:0 --lease-seconds 1800 &>"$run/coordinator.log" &
coordinator=$!
trap 'kill $coordinator' EXIT
eventually "the coordinator is up" test -s "$run/coordinator/invite"

expect "the aarch64 client completes two rounds" board -m semipfl_cli client --rounds 2 \
    --invite "$run/coordinator/invite" --state "$run/device" \
    --data "$run/training.csv" --evaluation "$run/evaluation.csv"
board -m semipfl_cli predict --state "$run/device" "$run/evaluation.csv" >"$run/emulated.csv"
semipfl predict --state "$run/device" "$run/evaluation.csv" >"$run/native.csv"
expect "both processors give its $(($(wc -l <"$run/native.csv") - 1)) windows the same labels" \
    diff <(cut -d, -f1-3 "$run/emulated.csv") <(cut -d, -f1-3 "$run/native.csv")
