#!/usr/bin/env bash
# Install the mpi extra for a Python: against the MPI on the PATH, or else against PyPI's MPICH.
#   scripts/install_mpi.sh [PYTHON]
set -euo pipefail
python=${1:-python3}
PATH=$("$python" -c 'import sysconfig; print(sysconfig.get_path("scripts"))'):$PATH

command -v mpicc >/dev/null || "$python" -m pip install --quiet mpich
"$python" -m pip install --quiet 'mpi4py>=4' nanobind setuptools wheel

# mpi4jax looks for CUDA one folder above nvcc, which is wrong where nvcc is a wrapper script.
if [ -z "${CUDA_ROOT:-}" ] && command -v nvcc >/dev/null; then
    CUDA_ROOT=$(nvcc --dryrun none.cu 2>&1 | sed -n 's/^#\$ TOP=//p' | tail -n 1 || true)
    export CUDA_ROOT
fi

echo "Building mpi4jax; this takes a minute."
# The binary points at this environment's MPI, so it must stay out of pip's cache.
"$python" -m pip install --quiet --no-cache-dir --no-build-isolation 'mpi4jax>=0.9.1'
"$python" -c 'import mpi4jax'
