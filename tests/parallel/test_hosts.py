"""A job on two hosts that share no folder, and what happens when one of them fails."""

import os
import shutil
import signal
import sys
import time

import pytest
from hosts import two_hosts
from support import (
    COMMAND,
    DATA,
    call,
    hills,
    results_of,
    saved_generation,
    start,
    wait_for,
    write_raster,
)

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("hosts")]
CONFIG = """
[terrain]
path = "site.tif"
[sensors]
count = 6
[run]
algorithm = "clonalg"
evaluations = 40_000
checkpoint_seconds = 0
stall_seconds = 4
[algorithm]
population = 16
"""


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with two_hosts(tmp_path_factory.mktemp("hosts")) as made:
        yield made


@pytest.fixture(scope="module")
def site(hosts, tmp_path_factory):
    """A folder that only the near host sees, with a config and the results of one process."""
    folder = tmp_path_factory.mktemp("site")
    write_raster(folder / "site.tif", hills())
    (folder / "site.toml").write_text(CONFIG)
    hosts.run("far", f"mount -t tmpfs none {folder}")
    assert call([*COMMAND, "run", folder / "site.toml", "--out", folder / "alone"]).returncode == 0
    return folder


def test_a_job_survives_each_loss_of_the_far_rank_with_the_bytes_of_one_process(hosts, site):
    """Each fault ends the job, and the next start resumes it from the near host's folder."""
    out, command = site / "out", ["run", site / "site.toml"]
    faults = {
        "killed": lambda: os.kill(hosts.rank_on("far"), signal.SIGKILL),
        "stopped": lambda: os.kill(hosts.rank_on("far"), signal.SIGSTOP),
        "cut off": lambda: hosts.run("far", "ip link set wire down"),
    }
    for name, fault in faults.items():
        before, job = saved_generation(out), start(hosts.mpiexec(*COMMAND, *command, "--out", out))
        wait_for(lambda before=before: saved_generation(out) > before + 1, job)
        fault()
        said = job.communicate(timeout=40)[0]
        assert job.returncode != 0
        assert ("Rank 1 on far has not answered" in said) == (name != "killed"), said
        hosts.kill_jobs()
        hosts.run("far", "ip link set wire up")
        command = ["run", "--resume"]
    last = call(hosts.mpiexec(*COMMAND, *command, "--out", out))
    assert "Resuming after" in last.stderr
    assert last.returncode == 0, last.stderr
    assert results_of(out) == results_of(site / "alone")


def test_a_stale_function_is_refused_with_its_host(hosts, tmp_path):
    for name in ("own.toml", "own_problem.py"):
        shutil.copy(DATA / name, tmp_path)
    stale = f"sed 's/\\* 3/* 3.001/' {DATA}/own_problem.py > {tmp_path}/own_problem.py"
    hosts.run("far", f"mount -t tmpfs none {tmp_path}; {stale}")
    result = call(hosts.mpiexec(*COMMAND, "run", tmp_path / "own.toml", "--out", tmp_path / "out"))
    assert result.returncode != 0
    assert (
        result.stderr.count("Rank 1 on far differs from rank 0 on near in the function's values")
        == 1
    )
    assert not (tmp_path / "out").exists()


def test_the_doctor_finds_another_version_of_the_package(hosts, tmp_path):
    version = DATA.parents[1] / "jaxdpcc/core/version.py"
    (tmp_path / "version.py").write_text('__version__ = "0.0.1"\n')
    hosts.run("far", f"mount --bind {tmp_path}/version.py {version}")
    try:
        result = call(hosts.mpiexec(*COMMAND, "doctor"))
    finally:
        hosts.run("far", f"umount {version}")
    assert result.returncode != 0
    assert (
        "FAIL  Rank 1 on far differs from rank 0 on near in the version of jaxdpcc (0.0.1"
        in result.stdout
    )


def test_the_library_takes_the_arguments_of_rank_0_and_refuses_other_data(hosts):
    program = """if True:
        import os, numpy as np, jaxdpcc
        rank = int(os.environ["PMI_RANK"])
        def solved(centre, seed, **keys):
            problem = jaxdpcc.Problem(lambda x, c: x @ x + c, np.zeros(3), 1, args=(centre,))
            return jaxdpcc.minimize(problem, "clonalg", evaluations=300, seed=seed, **keys)
        assert (solved(0.0, 1 + rank, distributed=True).variables == solved(0.0, 1).variables).all()
        try:
            solved(1.0 * rank, 1, distributed=True)
        except jaxdpcc.InputError as error:
            print(error)
    """
    result = call(hosts.mpiexec(sys.executable, "-c", program))
    assert result.returncode == 0, result.stderr
    assert "in seed (2, not 1). Those of rank 0 are used." in result.stderr
    assert result.stdout.count("in the problem's bounds or data") == 2


def test_sigterm_ends_a_stuck_job_within_seconds(hosts, site):
    flags = ["--set", "run.stall_seconds=600", "--out", site / "stuck"]
    job = start(hosts.mpiexec(*COMMAND, "run", site / "site.toml", *flags))
    wait_for(lambda: saved_generation(site / "stuck") > 1, job)
    hosts.run("far", "ip link set wire down")
    time.sleep(1)
    job.terminate()
    assert "Stopped in a call that had made no progress" in job.communicate(timeout=30)[0]
    assert job.returncode != 0
    hosts.kill_jobs()
