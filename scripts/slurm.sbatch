#!/usr/bin/env bash
# Two nodes with four GPUs each. Load the cluster's MPI and activate the environment first:
#   sbatch scripts/slurm.sbatch CONFIG RESULT_FOLDER
# Submitting it again carries on from the last checkpoint, also on another number of nodes.
#SBATCH --job-name=jaxdpcc
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
set -euo pipefail

# Add --mpi=pmix or --mpi=pmi2 if the cluster's default does not suit its MPI.
srun --kill-on-bad-exit=1 jaxdpcc doctor
srun --kill-on-bad-exit=1 jaxdpcc run "${1:?give a config}" --out "${2:?give a result folder}" --resume
