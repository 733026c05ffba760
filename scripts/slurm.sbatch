#!/usr/bin/env bash
# Two nodes with four GPUs each. Load the cluster's MPI and activate the environment first:
#   sbatch scripts/slurm.sbatch CONFIG RESULT_FOLDER
# It is stopped two minutes before its time limit. Submitting it again carries on from that
# checkpoint, also on another number of nodes.
#SBATCH --job-name=jaxdpcc
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
set -euo pipefail

# Set SLURM_MPI_TYPE to pmix or pmi2 if the cluster's default does not suit its MPI.
srun --kill-on-bad-exit=1 jaxdpcc doctor
srun --kill-on-bad-exit=1 jaxdpcc run "${1:?give a config}" --out "${2:?give a result folder}" --resume
