"""Real MPI processes on this machine."""

import importlib.util
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import COMMAND, DATA, RELEASE, call, results_of, saved_generation, start, wait_for

pytestmark = pytest.mark.cluster
MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
# Two islands on the terrain, and three for the function.
TERRAIN = ["run", DATA / "small.toml"]
FUNCTION = ["run", DATA / "own.toml"]


@pytest.fixture(autouse=True)
def needs_mpi():
    if not (MPIEXEC and importlib.util.find_spec("mpi4jax")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "MPI IS NOT TESTED: run `make mpi` to install it"
        )


def on(ranks, *arguments):
    return [MPIEXEC, "-n", ranks, *COMMAND, *arguments]


def finish(ranks, *arguments, out, env=None):
    result = call(on(ranks, *arguments, "--out", out), env=env)
    assert result.returncode == 0 and result.stdout.count("Results:") == 1, result.stderr
    return results_of(out)


def test_plus_on_terrain_with_omega_as_evaluations_is_the_same_at_any_rank_count(tmp_path):
    results = [
        finish(ranks, *TERRAIN, out=tmp_path / str(ranks), env=RELEASE) for ranks in (1, 2, 3)
    ]
    assert results[0][0].count(b"\n") > 5 and results == [results[0]] * 3


def test_the_papers_algorithm_with_omega_as_ranks_is_the_same_and_resumes_at_any_rank_count(
    tmp_path,
):
    results = [finish(ranks, *FUNCTION, out=tmp_path / str(ranks)) for ranks in (1, 2, 3, 4)]
    assert results[0][0].count(b"\n") > 5 and results == [results[0]] * 4

    out, pids = tmp_path / "killed", tmp_path / "pids"
    pids.mkdir()
    job = start(
        on(2, *FUNCTION, "--set", "run.checkpoint_seconds=0", "--out", out),
        env=os.environ | {"OWN_PIDS": str(pids)},
    )
    wait_for(lambda: saved_generation(out) > 0, job)
    os.kill(max(int(path.name) for path in pids.iterdir()), signal.SIGKILL)
    job.communicate(timeout=60)
    assert job.returncode != 0 and not (out / "summary.json").exists()
    assert finish(3, *FUNCTION, "--resume", out=out) == results[0]


def test_a_baseline_shares_out_its_evaluations(tmp_path):
    arguments = [*FUNCTION, "--algorithm", "ccgde3", "--evaluations", "2000"]
    assert finish(1, *arguments, out=tmp_path / "1") == finish(2, *arguments, out=tmp_path / "2")


@pytest.mark.parametrize("failing", ["1", "0,1"])
def test_an_error_on_any_rank_ends_the_job_with_one_message(tmp_path, failing):
    result = call(on(2, *FUNCTION, "--out", tmp_path), env=os.environ | {"OWN_FAILS_ON": failing})
    assert result.returncode != 0 and "Traceback" not in result.stderr
    assert result.stderr.count("Error: Cannot load") == result.stderr.count("no licence") == 1


def test_a_start_without_the_extra_is_refused(tmp_path):
    (tmp_path / "mpi4jax.py").write_text("raise ImportError('No module named mpi4jax')")
    result = call(
        on(2, "run", "--out", tmp_path / "out"), env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert (
        result.returncode != 0
        and result.stderr.count("mpi extra") == 1
        and not (tmp_path / "out").exists()
    )


def test_doctor_tries_an_exchange():
    result = call(on(2, "doctor"))
    assert result.returncode == 0 and "ok    Exchange in four directions on 2" in result.stdout


def test_a_study_spreads_its_runs(tmp_path):
    (tmp_path / "s.toml").write_text(
        f"problems = ['{DATA / 'own.toml'}']\nalgorithms = ['clonalg']\nseeds = 3\nevaluations = "
        "500"
    )
    assert call(on(2, "study", tmp_path / "s.toml", "--out", tmp_path / "s")).returncode == 0
    assert (tmp_path / "s/runs.csv").read_text().count(",finished,") == 3
