import errno
import json
import os
import shutil
import signal

import numpy as np
import pytest
from support import COMMAND, DATA, call, results_of, saved_generation, start, wait_for

from jaxdpcc import InputError
from jaxdpcc.files import locks
from jaxdpcc.runs import checkpoint

RUN = ["run", DATA / "own.toml", "--set", "run.checkpoint_seconds=0"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    result = call([*COMMAND, *RUN, "--out", out, "--resume"])
    assert result.returncode == 0
    assert "starts afresh" in result.stderr
    return out


def interrupt(out, number):
    job = start([*COMMAND, *RUN, "--out", out])
    wait_for(lambda: saved_generation(out) > 0, job)
    job.send_signal(number)
    return job.communicate(timeout=120)[0], job.returncode


@pytest.fixture(scope="module")
def stopped(tmp_path_factory, whole):
    out = tmp_path_factory.mktemp("stopped")
    text, status = interrupt(out, signal.SIGTERM)
    assert status == 143
    assert "--resume" in text
    assert "Traceback" not in text
    return out


@pytest.fixture
def unfinished(stopped, tmp_path):
    return shutil.copytree(stopped, tmp_path / "unfinished")


def test_a_signal_saves_the_front_and_the_run_carries_on_exactly(cli, unfinished, whole):
    assert json.loads((unfinished / "summary.json").read_text())["status"] == "interrupted"
    assert results_of(unfinished)[0].count(b"\n") > 1
    assert results_of(unfinished) != results_of(whole)
    assert "--resume" in cli(*RUN, "--out", unfinished).err
    assert cli("run", "--resume", "--out", unfinished).status == 0
    assert results_of(unfinished) == results_of(whole)
    assert not (unfinished / checkpoint.NAME).exists()
    histories = [
        np.loadtxt(f / "history.csv", delimiter=",", skiprows=1)[:, [0, 2]]
        for f in (unfinished, whole)
    ]
    np.testing.assert_array_equal(*histories)
    assert (
        cli("evaluate", unfinished, unfinished / "layouts.csv").out
        == (whole / "front.csv").read_text()
    )


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_run_resumes_exactly(cli, tmp_path, whole, number, status):
    assert interrupt(tmp_path / "out", number)[1] == status
    assert "Resuming after" in cli(*RUN, "--out", "out", "--resume").err
    assert results_of(tmp_path / "out") == results_of(whole)


def test_a_changed_run_is_refused_by_name(cli, unfinished, monkeypatch):
    saved = (unfinished / checkpoint.NAME).read_bytes()
    for key, name in (
        ("run.seed=2", "run.seed (from 1 to 2)"),
        ("problem.upper=0.9", "the bounds"),
    ):
        result = cli(*RUN, "--set", key, "--out", unfinished, "--resume")
        assert result.status == 2
        assert name in result.err
    result = call(
        [*COMMAND, *RUN, "--out", unfinished, "--resume"], env=os.environ | {"OWN_SHIFT": "1"}
    )
    assert result.returncode == 2
    assert "change to the problem's code or data" in result.stderr
    assert (unfinished / checkpoint.NAME).read_bytes() == saved


def test_a_damaged_checkpoint_is_refused_by_name(cli, unfinished):
    path = unfinished / checkpoint.NAME
    data = path.read_bytes()
    middle = len(data) // 2
    for damaged in (
        b"",
        data[:middle],
        data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :],
    ):
        path.write_bytes(damaged)
        result = cli(*RUN, "--out", unfinished, "--resume")
        assert result.status == 2
        assert "checkpoint.npz is damaged" in result.err


def test_a_full_disk_leaves_the_last_checkpoint_whole(unfinished, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = {path: path.read_bytes() for path in unfinished.iterdir()}
    saved = checkpoint.Checkpoint(unfinished / checkpoint.NAME, "")
    record, state = saved.load()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        saved.save(record, state._replace(generation=np.int32(0)))
    assert {path: path.read_bytes() for path in unfinished.iterdir()} == before


def test_nothing_is_overwritten_unasked(cli, whole, tmp_path):
    before = results_of(whole)
    assert "--overwrite" in cli(*RUN, "--out", whole).err
    assert "already finished" in cli(*RUN, "--out", whole, "--resume").err
    assert "too few" in cli(*RUN, "--out", whole, "--overwrite", "--evaluations", "10").err
    assert results_of(whole) == before
    (tmp_path / "config.toml").write_text("# mine")
    assert cli(*RUN, "--out", ".", "--overwrite").status == 2
    assert (tmp_path / "config.toml").read_text() == "# mine"


def test_an_unusable_folder_fails_before_the_work(cli, tmp_path):
    (tmp_path / "file").touch()
    result = cli("run", "--out", "file/out")
    assert result.status == 2
    assert "Cannot write" in result.err
    assert "Tracing" not in result.err
    with locks.claimed(tmp_path / "busy"):
        assert "Another process" in cli(*RUN, "--out", "busy").err
