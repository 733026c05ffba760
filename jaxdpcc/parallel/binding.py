"""What the launcher's environment says of this process, and which GPU it should own.

Nothing here imports JAX, which reads CUDA_VISIBLE_DEVICES once, when it starts.
"""

import subprocess
from collections.abc import Mapping
from typing import NamedTuple

# The job's size, the rank and the node-local rank, for Open MPI, MPICH and its kin, and srun.
# Slurm comes last, because mpiexec inside a Slurm job inherits its variables. Its size is the
# step's: a batch script has SLURM_NTASKS, too, and is not a rank.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_LOCAL_RANK"),
    ("PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_LOCALID"),
)


class Launch(NamedTuple):
    size: int = 1
    rank: int = 0
    local_rank: int = 0


def launch_of(environment: Mapping[str, str]) -> Launch:
    for size, rank, local_rank in _LAUNCHERS:
        if size in environment:
            local = environment.get(local_rank) or environment.get("SLURM_LOCALID", "0")
            return Launch(int(environment[size]), int(environment.get(rank, 0)), int(local))
    return Launch()


def node_gpus() -> dict[str, str]:
    """The index and UUID of each NVIDIA GPU that this process can reach."""
    try:
        query = ["nvidia-smi", "--query-gpu=index,uuid", "--format=csv,noheader"]
        listing = subprocess.run(
            query, capture_output=True, text=True, timeout=30, check=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return {}
    return dict(line.replace(" ", "").split(",", 1) for line in listing.splitlines() if "," in line)


def gpu_for(environment: Mapping[str, str], gpus: Mapping[str, str]) -> str | None:
    """One of the GPUs that the scheduler granted, or else of the node's, by node-local rank."""
    granted = environment.get("CUDA_VISIBLE_DEVICES")
    choices = list(gpus.values()) if granted is None else [g.strip() for g in granted.split(",")]
    choices = [gpu for gpu in choices if gpu not in ("", "-1", "NoDevFiles")]
    return choices[launch_of(environment).local_rank % len(choices)] if choices else None


class Placement(NamedTuple):
    host: str
    platform: str
    kind: str
    gpu: str | None


def placement_warnings(placements: list[Placement]) -> list[str]:
    warnings = []
    owned = [(p.host, p.gpu) for p in placements if p.gpu and p.platform != "cpu"]
    if len(set(owned)) < len(owned):
        warnings.append(
            f"Warning: {len(owned)} ranks share {len(set(owned))} GPU(s), which is slower than one "
            "rank each. Start as many ranks on a node as it has GPUs."
        )
    if fallen := [p for p in placements if p.gpu and p.platform == "cpu"]:
        warnings.append(
            f"Warning: {fallen[0].host} has a GPU, but JAX runs on the CPU. Install the cuda extra "
            "and check with `jaxdpcc doctor`, or set JAX_PLATFORMS=cpu if that is intended."
        )
    return warnings
