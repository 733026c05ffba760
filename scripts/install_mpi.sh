#!/usr/bin/env bash
# Install the mpi extra for a Python: against the MPI on the PATH, or else against PyPI's MPICH.
#   scripts/install_mpi.sh [PYTHON]
set -euo pipefail
python=${1:-python3}
path() { "$python" -c "import sysconfig; print(sysconfig.get_path('$1'))"; }
PATH=$(path scripts):$PATH

command -v mpicc >/dev/null || "$python" -m pip install --quiet mpich
"$python" -m pip install --quiet 'mpi4py>=4' nanobind setuptools wheel

wheels=$(path platlib)/nvidia/cu13
if [ -n "${CUDA_ROOT:-}" ]; then
    :
elif [ -e "$wheels/lib/libcudart.so.13" ]; then
    # mpi4jax knows only CUDA 12's wheels. These lack the plain name that the linker asks for.
    CUDA_ROOT=$(mktemp -d)
    trap 'rm -r "$CUDA_ROOT"' EXIT
    mkdir "$CUDA_ROOT/lib"
    ln -s "$wheels/include" "$CUDA_ROOT/include"
    ln -s "$wheels/lib/libcudart.so.13" "$CUDA_ROOT/lib/libcudart.so"
    export LDFLAGS="${LDFLAGS:-} -Wl,-rpath,$wheels/lib" CUDA_PATH=$CUDA_ROOT
elif command -v nvcc >/dev/null; then
    # mpi4jax looks for CUDA one folder above nvcc, which is wrong where nvcc is a wrapper script.
    CUDA_ROOT=$(nvcc --dryrun none.cu 2>&1 | sed -n 's/^#\$ TOP=//p' | tail -n 1 || true)
fi
export CUDA_ROOT

echo "Building mpi4jax; this takes a minute."
# The binary points at this environment's MPI and CUDA, so an earlier one is never reused.
"$python" -m pip install --quiet --no-cache-dir --no-build-isolation --force-reinstall --no-deps \
    'mpi4jax>=0.9.1'
JAX_PLATFORMS=cpu "$python" - <<'PYTHON'
import sys
from importlib.util import find_spec

import mpi4jax

print(f"mpi4jax CUDA support: {'yes' if mpi4jax.has_cuda_support() else 'no'}")
if any(find_spec(f"jax_cuda{n}_plugin") for n in (12, 13)) and not mpi4jax.has_cuda_support():
    sys.exit("JAX has CUDA, but mpi4jax found none. Set CUDA_ROOT to a toolkit, and run this again.")
PYTHON
