#!/bin/sh
# Installs a CPU build of torch, since the plain wheel for Linux brings gigabytes of CUDA with it:
#   scripts/install_torch.sh PYTHON [OPTION OF PIP INSTALL...]
# It tries the configured index, then TORCH_CPU_INDEX (PyTorch's own; empty for none), and then
# takes the plain wheel. A torch that is installed already is left alone.
set -eu
python=${1:?give the Python to install into}
shift
index=${TORCH_CPU_INDEX-https://download.pytorch.org/whl/cpu}
version=$(sed -n 's/^torch==\([0-9.]*\).*/\1/p' "$(dirname "$0")/../constraints.txt")
cpu_build="torch==${version:?constraints.txt names no torch}+cpu"

pip() { "$python" -m pip "$@"; }

if pip show --quiet torch 2>/dev/null; then
    exit
fi
# Elsewhere the plain wheel has no CUDA.
if [ "$(uname -s)" = Linux ]; then
    if pip install "$@" --no-deps "$cpu_build" 2>/dev/null; then
        echo "Took $cpu_build from the configured index"
        pip install "$@" "$cpu_build"
        exit
    fi
    # Only torch itself comes from there: what it needs comes from the configured index.
    if [ -n "$index" ] &&
        pip install "$@" --no-deps --retries 1 --timeout 20 --index-url "$index" "$cpu_build" 2>/dev/null; then
        echo "Took $cpu_build from the CPU index"
        pip install "$@" "$cpu_build"
        exit
    fi
    echo "Found no $cpu_build for this machine, so taking the plain wheel. With CUDA that is about 3 GB."
fi
pip install "$@" torch
