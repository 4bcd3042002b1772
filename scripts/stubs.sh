#!/usr/bin/env bash
# Regenerates the gRPC stubs, or with --check fails when the committed ones are stale.
# The generator is old on purpose: stubs refuse a protobuf runtime older than their generator.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
generator=.tools/grpcio-tools-1.62.3-$("$python" -c 'import sys; print(sys.implementation.cache_tag)')
stubs=common/semipfl/wire/v1

[ -d "$generator" ] || "$python" -m pip install --quiet --no-deps --target "$generator" grpcio-tools==1.62.3
fresh=$(mktemp -d)
trap 'rm -rf "$fresh"' EXIT
PYTHONPATH=$generator "$python" -m grpc_tools.protoc -Iproto \
    --python_out="$fresh" --pyi_out="$fresh" --grpc_python_out="$fresh" proto/semipfl/v1/*.proto

for file in "$fresh"/semipfl/v1/*; do
    sed 's/^from semipfl\.v1 import/from semipfl.wire.v1 import/' "$file" >"$fresh/stub"
    target=$stubs/$(basename "$file")
    if [ "${1:-}" != --check ]; then
        cp "$fresh/stub" "$target"
    elif ! cmp -s "$fresh/stub" "$target"; then
        echo "$target is stale: run 'make stubs'" >&2
        exit 1
    fi
done
