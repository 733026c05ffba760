#!/usr/bin/env bash
# Two nodes with four GPUs each. Load the cluster's MPI and activate the environment first:
#   sbatch scripts/slurm.sbatch CONFIG RESULT_FOLDER
# Two minutes before its time limit it saves the run and requeues itself, until the run is finished.
# Submitting it again carries on too, also on another number of nodes.
#SBATCH --job-name=jaxdpcc
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=2
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
config=${1:?give a config}
out=${2:?give a result folder}

# Slurm's warning is a SIGTERM to the ranks alone, and any other failure is not worth repeating.
# `scancel` signals this script too, and so ends the job for good.
step() {
    local status=0
    # Set SLURM_MPI_TYPE to pmix or pmi2 if the cluster's default does not suit its MPI.
    srun --kill-on-bad-exit=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" "$@" || status=$?
    if [ "$status" -eq $((128 + 15)) ]; then
        echo "Requeueing job $SLURM_JOB_ID, to carry on from its checkpoint."
        scontrol requeue "$SLURM_JOB_ID"
        sleep 60 # Slurm ends this script. Leaving first could count as the job's failure.
    fi
    return "$status"
}

step jaxdpcc doctor
step jaxdpcc run "$config" --out "$out" --resume
