"""The parts of the parallel structure that need no MPI."""

import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import call

from jaxdpcc.cluster import binding
from jaxdpcc.parallel.allocation import allocate, list_islands
from jaxdpcc.parallel.exchange import schedule, senders

allocations = st.builds(
    lambda groups, omega, allocation, ranks: allocate(
        list_islands(groups, 120, omega, allocation), ranks
    ),
    st.lists(st.integers(1, 5), min_size=3, max_size=4),
    st.sampled_from([(1, 1), (1, 6), (6, 1), (0, 1), (1, 0), (0.3, 1)]),
    st.sampled_from(["ranks", "evaluations"]),
    st.integers(1, 20) | st.integers(1, 600),
)


def test_the_papers_72_processors():
    allocation = allocate(list_islands([2] * 4, 120, (1, 6), "ranks"), 72)
    assert [len(team) for team in allocation.teams] == [4] * 6 + [24] * 2
    assert sorted(set(allocation.loads)) == [5, 30]
    assert allocation.imbalance == 2.25
    assert allocate(list_islands([2] * 4, 120, (1, 6), "evaluations"), 72).imbalance == 1


def test_omega_scales_offspring_only_under_evaluations():
    def offspring(omega, allocation):
        return [island.offspring for island in list_islands([1, 1, 2], 120, omega, allocation)]

    assert offspring((1, 6), "ranks") == [120] * 4
    assert offspring((1, 6), "evaluations") == [20, 20, 120, 120]
    assert offspring((6, 1), "evaluations") == [120, 120, 20, 20]
    assert offspring((0, 1), "evaluations") == [120, 120]


@given(allocations)
def test_every_rank_has_work_and_every_island_has_ranks(allocation):
    held = [allocation.islands_of(rank) for rank in range(allocation.ranks)]
    assert all(held)
    assert all(allocation.teams)
    assert all(len(team) == 1 for team in allocation.teams) or all(
        len(islands) == 1 for islands in held
    )


@given(allocations, st.integers(0, 3))
def test_the_schedule_delivers_every_population_without_conflict(allocation, direction):
    known = [set(allocation.islands_of(rank)) for rank in range(allocation.ranks)]
    for messages in schedule(allocation, direction):
        assert (
            len({m.sender for m in messages})
            == len({m.receiver for m in messages})
            == len(messages)
        )
        for message in messages:
            assert set(message.islands) <= set(allocation.islands_of(message.sender))
            known[message.receiver] |= set(message.islands)
    for team, source in zip(
        allocation.teams, senders(len(allocation.teams))[direction], strict=True
    ):
        assert all(source in known[rank] for rank in team)


@given(st.integers(2, 60))
def test_directions_are_permutations_in_opposite_pairs(n):
    east, west, south, north = senders(n)
    assert (east[west] == np.arange(n)).all()
    assert (south[north] == np.arange(n)).all()
    assert (east[south] == south[east]).all()
    assert (senders(n) != np.arange(n)).all()


@pytest.mark.parametrize(
    ("environment", "gpu"),
    [
        (
            {
                "OMPI_COMM_WORLD_SIZE": "8",
                "OMPI_COMM_WORLD_RANK": "4",
                "OMPI_COMM_WORLD_LOCAL_RANK": "1",
            },
            "B",
        ),
        ({"PMI_SIZE": "8", "PMI_RANK": "7", "MPI_LOCALRANKID": "2", "SLURM_LOCALID": "1"}, "A"),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_LOCALID": "1", "CUDA_VISIBLE_DEVICES": "5,3"}, "3"),
        ({"PMI_SIZE": "8", "SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "6"}, "6"),
        ({"PALS_RANKID": "5", "PALS_LOCAL_RANKID": "1"}, "B"),
        ({"PMI_SIZE": "8", "PMI_RANK": "3", "PMI_LOCAL_RANK": "1"}, "B"),
        ({"PMI_SIZE": "2", "CUDA_VISIBLE_DEVICES": ""}, None),
    ],
)
def test_binding_by_node_local_rank(environment, gpu):
    assert (
        binding.gpu_for(
            environment, {"0": "A", "1": "B"}, binding.launch_of(environment).local_rank or 0
        )
        == gpu
    )


STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "4000", "PMI_SIZE": "4", "PMI_RANK": "0", "PMIX_RANK": "0"}


@pytest.mark.parametrize(
    ("environment", "size"),
    [
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 1),
        (STEP, 4),
        (STEP | {"JAXDPCC_ALONE": "1"}, 1),
        (SHELL, 1),
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, 4),
        (SHELL | {"PMI_SIZE": "2", "MPI_LOCALRANKID": "1"}, 2),
        ({"PMI_PORT": "localhost:1", "PMI_ID": "1", "MPI_LOCALRANKID": "1"}, None),
        ({"PMIX_RANK": "3", "PMIX_NAMESPACE": "job"}, None),
    ],
)
def test_who_is_a_rank_and_who_must_ask_mpi(environment, size):
    assert binding.launch_of(environment).size == size


def test_warnings_for_shared_and_unused_gpus():
    def warnings(*places):
        return " ".join(
            binding.placement_warnings([binding.Placement(h, p, "", g) for h, p, g in places])
        )

    assert not warnings(("a", "gpu", "0"), ("b", "gpu", "0"), ("c", "cpu", None))
    assert "2 ranks share 1 GPU" in warnings(("a", "gpu", "0"), ("a", "gpu", "0"))
    assert "runs on the CPU" in warnings(("a", "cpu", "0"))


def test_the_command_binds_before_jax_loads_and_plain_use_needs_no_mpi_or_fcntl():
    script = (
        "import sys; sys.modules['fcntl'] = None;"
        "import jaxdpcc.cli.main; assert 'jax' not in sys.modules;"
        "import jaxdpcc.cli.run, jaxdpcc.cli.study; jaxdpcc.cluster.launch.connect();"
        "assert not {'mpi4py', 'mpi4jax', 'matplotlib'} & set(sys.modules);"
        "import jaxdpcc.cli.layouts, jaxdpcc.tasks.pictures"
    )
    assert call([sys.executable, "-c", script]).returncode == 0


def test_the_gpu_is_chosen_before_mpi_starts_when_the_launcher_names_no_size():
    script = (
        "import os, sys; from jaxdpcc.cluster import launch; launch.bind();"
        "print(os.environ['CUDA_VISIBLE_DEVICES'], 'mpi4py' in sys.modules)"
    )
    launcher = {"PMI_ID": "3", "MPI_LOCALRANKID": "1", "CUDA_VISIBLE_DEVICES": "4,5"}
    assert call([sys.executable, "-c", script], env=launcher).stdout == "5 False\n"
