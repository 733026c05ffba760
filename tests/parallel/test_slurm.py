"""scripts/slurm.sbatch under a one-node Slurm of the test's own, on the loopback address."""

import os
import shutil
import socket
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import COMMAND, DATA, call, results_of, saved_generation, start

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("slurm")]
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={home}/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/node.pid
SlurmctldLogFile={home}/controller.log
SlurmdLogFile={home}/node.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
FirstJobId={first_job}
SelectType=select/cons_tres
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 Gres=gpu:4
PartitionName=all Nodes={host} Default=YES State=UP
"""


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """Runs one of Slurm's commands. The node's four GPUs are plain files."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    if os.geteuid() or not all(shutil.which(name, path=path) for name in ("slurmd", "munged")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs root, Slurm and MUNGE")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        home, host = Path(folder), socket.gethostname().partition(".")[0]
        # MPICH names its shared memory after the job, and a killed one leaves that behind.
        ports, first_job = [free_port(), free_port()], int(time.time()) % 10**7 + 1
        config = CONFIG.format(home=home, host=host, ports=ports, first_job=first_job)
        (home / "slurm.conf").write_text(config)
        for k in range(4):
            (home / f"gpu{k}").touch()
        (home / "gres.conf").write_text(f"Name=gpu File={home}/gpu[0-3]\n")
        (home / "key").write_bytes(os.urandom(64))
        env = os.environ | {
            "SLURM_CONF": str(home / "slurm.conf"),
            "PATH": path,
            "JAX_PLATFORMS": "cpu",
        }
        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        munged = [
            "munged",
            "--foreground",
            "--force",
            *(f"--{k}={home / v}" for k, v in files.items()),
        ]
        daemons = [start(munged, env=env)]
        try:
            until((home / "munge.socket").exists, 20)
            daemons += [start([name, "-D"], env=env) for name in ("slurmctld", "slurmd")]
            until(lambda: "idle" in call(["sinfo", "-h"], env=env).stdout, 60)
            yield lambda *command, **keywords: call(command, env=env, **keywords)
        finally:
            call(["scancel", "--user=root"], env=env)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.communicate(timeout=60)


def test_the_batch_script_requeues_itself_at_the_warning_of_its_time_limit(slurm, tmp_path):
    config, out = tmp_path / "own.toml", tmp_path / "out"
    shutil.copy(DATA / "own_problem.py", tmp_path)
    text = (DATA / "own.toml").read_text()
    config.write_text(
        text.replace("evaluations = 20_000", "evaluations = 40_000\ncheckpoint_seconds = 0")
    )

    def running():
        return slurm("squeue", "-h").stdout

    def log_of(job):
        until(lambda: not running())
        return (tmp_path / f"slurm-{job}.out").read_text()

    flags, script = (
        ["--parsable", "--nodes=1", "--ntasks-per-node=2"],
        DATA.parents[1] / "scripts/slurm.sbatch",
    )
    job = slurm("sbatch", *flags, script, config, out, cwd=tmp_path).stdout.strip()
    until(lambda: saved_generation(out) > 0 or not running())
    slurm("scancel", "--signal=TERM", job)  # what `--signal=TERM@120` sends to the steps
    until(lambda: "PD" in running() or not running())
    time.sleep(7)  # until the first start's credential has expired
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    log = log_of(job)
    assert log.count("Exchange in four directions on 2") == 2
    assert log.index("Stopped") < log.index("Requeueing") < log.index("Resuming after")
    assert "Results:" in log
    assert call([*COMMAND, "run", config, "--out", tmp_path / "alone"]).returncode == 0
    assert results_of(out) == results_of(tmp_path / "alone")


def test_an_interactive_shell_is_one_process_and_can_start_ranks(slurm, tmp_path):
    size = "python -c 'from jaxdpcc.cluster import launch; print(\"size\", launch.here().size)'"
    (tmp_path / "wrapped.sh").write_text(f"{size}\ntrue")
    (tmp_path / "typed.sh").write_text(f"{size}\nsrun --overlap -n 2 bash wrapped.sh\ntrue")
    shell = "srun -n 4 --pty bash typed.sh"
    out = slurm("script", "--quiet", "--command", shell, os.devnull, cwd=tmp_path).stdout
    assert (out.count("size 1"), out.count("size 2")) == (1, 2), out
