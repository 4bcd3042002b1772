#!/usr/bin/env bash
# Installs the committed code the ways that users do, outside the checkout, and runs each:
# a wheel and a git URL run the demo; a base install, with no torch, runs a client and `predict`.
# BASE_PYTHON picks the base install's interpreter, and OLDEST=1 its oldest admitted dependencies.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$work"' EXIT
cd "$work"
unset PYTHONDONTWRITEBYTECODE # or every process compiles torch again
pinned=(--quiet --no-compile --constraint "$repository/constraints.txt")

git clone --quiet "$repository" clone
python3 -m venv full
full/bin/pip wheel --quiet --no-deps --wheel-dir dist ./clone
rm -rf clone
wheel=$(echo dist/semipfl-*.whl)

echo "== The wheel runs the demo"
TORCH_CPU_INDEX="" "$repository/scripts/install_torch.sh" full/bin/python "${pinned[@]}"
full/bin/pip install "${pinned[@]}" "${wheel}[demo]"
full/bin/semipfl demo --exit --state demo

echo "== An install from a git URL runs the demo"
full/bin/pip uninstall --quiet --yes semipfl
full/bin/pip install "${pinned[@]}" "semipfl[demo] @ git+file://localhost$repository"
full/bin/semipfl demo --exit --clients 2 --rounds 4

echo "== A base install runs a client and predict"
"${BASE_PYTHON:-python3}" -m venv base
floors=()
if [ -n "${OLDEST:-}" ]; then
    mapfile -t floors < <(sed -n '/^dependencies/,/^]/s/^ *"\([a-z-]*\)>=\([0-9.]*\)",/\1==\2.*/p' \
        "$repository/pyproject.toml")
fi
base/bin/pip install --quiet "$wheel" "${floors[@]}"
base/bin/python -c 'import importlib.util as u; assert u.find_spec("torch") is None'
base/bin/python -c 'import semipfl_client.sources.mqtt, semipfl_client.sources.serial_port'
full/bin/semipfl server --reference demo/reference.csv --state server \
    --listen 127.0.0.1:0 --admin 127.0.0.1:0 &
for _ in $(seq 600); do [ -f server/invite ] || sleep 0.5; done
base/bin/semipfl client --invite server/invite --data demo/device-1/training.csv --state device --rounds 2
base/bin/semipfl predict --state device demo/device-1/evaluation.csv >predictions.csv
head -n 4 predictions.csv
