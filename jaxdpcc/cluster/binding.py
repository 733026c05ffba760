"""What the launcher's environment says of this process, and which GPU it should own.

Nothing here imports JAX, which reads CUDA_VISIBLE_DEVICES once, when it starts.
"""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

# Variables for the job's size, the rank and the node-local rank. Launchers that may run inside a
# Slurm job come first, because they inherit its variables.
_OPEN_MPI = ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK")
_MVAPICH = ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_LOCAL_RANK")
_PALS = ("PMI_SIZE", "PALS_RANKID", "PALS_LOCAL_RANKID")
_HYDRA = ("PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID")
_HYDRA_PORT = ("", "PMI_ID", "MPI_LOCALRANKID")
# The size is the step's: a batch script has SLURM_NTASKS, too, and is not a rank.
_SLURM = ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_LOCALID")
_PMIX = ("", "PMIX_RANK", "")
_OTHER_LOCAL_RANKS = ("PALS_LOCAL_RANKID", "PMI_LOCAL_RANK", "SLURM_LOCALID")


class Launcher(NamedTuple):
    """None stands for what the launcher does not say, and only MPI knows."""

    size: int | None = 1
    rank: int = 0
    local_rank: int | None = 0


def launch_of(environment: Mapping[str, str]) -> Launcher:
    if environment.get("JAXDPCC_ALONE", "0") not in ("", "0"):
        return Launcher()
    launchers = [_OPEN_MPI, _MVAPICH, _PALS, _HYDRA_PORT, _HYDRA, _SLURM, _PMIX]
    if _in_interactive_step(environment):
        launchers = [row for row in launchers if row[2] in environment and row != _SLURM]
    for size, rank, local_rank in launchers:
        # Slurm's and PALS's rows share a variable with other situations.
        if size in environment if rank in ("SLURM_PROCID", "PMI_RANK") else rank in environment:
            local = next(
                (environment[n] for n in (local_rank, *_OTHER_LOCAL_RANKS) if n in environment),
                None,
            )
            return Launcher(
                _whole(environment.get(size)), int(environment.get(rank, 0)), _whole(local)
            )
    return Launcher()


def _whole(text: str | None) -> int | None:
    return int(text) if text else None


def _in_interactive_step(environment: Mapping[str, str]) -> bool:
    """Whether this was typed into the shell of `srun --pty`, and is no task of Slurm's itself.
    A step that is started from such a shell inherits its variables, but has no terminal."""
    task = environment.get("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in environment or task == str(os.getpid()):
        return False
    try:
        return Path(f"/proc/{task}/stat").read_text().rpartition(")")[2].split()[4] != "0"
    except OSError:
        return True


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


def gpu_for(environment: Mapping[str, str], gpus: Mapping[str, str], local_rank: int) -> str | None:
    """One of the GPUs that the scheduler granted, or else of the node's, by node-local rank."""
    granted = environment.get("CUDA_VISIBLE_DEVICES")
    choices = list(gpus.values()) if granted is None else [g.strip() for g in granted.split(",")]
    choices = [gpu for gpu in choices if gpu not in ("", "-1", "NoDevFiles")]
    return choices[local_rank % len(choices)] if choices else None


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
            f"{len(owned)} ranks share {len(set(owned))} GPU(s), which is slower than one "
            "rank each. Start as many ranks on a node as it has GPUs."
        )
    if fallen := [p for p in placements if p.gpu and p.platform == "cpu"]:
        warnings.append(
            f"{fallen[0].host} has a GPU, but JAX runs on the CPU. Install the cuda extra "
            "and check with `jaxdpcc doctor`, or set JAX_PLATFORMS=cpu if that is intended."
        )
    return warnings
