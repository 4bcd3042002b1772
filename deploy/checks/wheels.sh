#!/bin/bash
# Shows that nothing needs compiling on aarch64. Needs uv, which resolves for other platforms:
#   deploy/checks/wheels.sh
set -euo pipefail
cd "$(dirname "$0")/../.."

# resolve PYTHON GLIBC [FLAG...]
resolve() {
    printf 'Python %s, glibc %s: ' "$1" "$2"
    uv pip compile pyproject.toml --quiet --no-header --no-annotate --only-binary :all: \
        --python-version "$1" --python-platform "aarch64-manylinux_${2/./_}" "${@:3}" |
        grep -E '^(cryptography|grpcio|numpy|psycopg-binary|pydantic-core|torch)==' | paste -sd' '
}

echo "The base install"
# 2.17 is below JetPack 4's 2.27, JetPack 5 has 2.31, and JetPack 6 has 2.35.
for glibc in 2.17 2.31 2.35; do
    for python in 3.10 3.11 3.12 3.13; do resolve "$python" "$glibc"; done
done
echo "The coordinator's image"
resolve 3.11 2.36 --extra server --extra postgres --constraint constraints.txt
