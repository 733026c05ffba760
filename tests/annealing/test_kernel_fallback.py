"""A GPU on which the kernel fails its check costs the walkers their speed, and nothing else."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import DEPLOYMENT_SPECS

import jaxdpcc
from jaxdpcc.annealing import kernel, placement, selfcheck
from jaxdpcc.annealing.kernel import Kernel
from jaxdpcc.annealing.lanes import WALKERS_A_MULTIPROCESSOR
from jaxdpcc.cli import doctor
from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.core import backend
from jaxdpcc.problems.problem import wrapped
from jaxdpcc.sensors.deployment.problem import Deployment
from jaxdpcc.sensors.kernels import KERNELS

KERNEL = KERNELS[0]
OPENS = "print('The device is open.', flush=True)\n"


class Device:
    platform, core_count, compute_capability = "gpu", 40, "7.5"

    def __init__(self, kind="Tesla T4", version="PJRT C API\ncuda 12090"):
        self.device_kind, self.client = kind, SimpleNamespace(platform_version=version)


@pytest.fixture
def checked_by(monkeypatch, tmp_path):
    """Puts a script in place of the process that tests a device."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(kernel, "_GPU_PACKAGES", ["numba"])  # numba-cuda need not be installed
    return lambda script: monkeypatch.setattr(selfcheck, "_COMMAND", (sys.executable, "-c", script))


@pytest.mark.parametrize(
    ("script", "fault"),
    [
        ("print('Fault: ')", ""),
        ("print('Fault: other results')", "other results"),
        ("import os; os.kill(os.getpid(), 9)", "a test of their kernel ended with status -9"),
        ("import time; time.sleep(99)", "a test of their kernel did not end within 3 s"),
    ],
)
def test_a_verdict_survives_a_crash_or_a_hang_and_is_remembered(
    checked_by, monkeypatch, script, fault
):
    monkeypatch.setattr(selfcheck, "_MOST_SECONDS", 3)
    checked_by(OPENS + script)
    assert selfcheck.fault(KERNEL, Device()) == fault
    checked_by("print('Fault: asked again')")
    assert selfcheck.fault(KERNEL, Device()) == fault
    assert selfcheck.fault(KERNEL, Device("A100")) == "asked again"
    assert selfcheck.fault(KERNELS[1], Device()) == "asked again"


@pytest.mark.parametrize(
    ("script", "fault"),
    [
        (
            "print('Raised: XlaRuntimeError: out of memory')",
            "raised XlaRuntimeError: out of memory",
        ),
        ("import missing", "ended with status 1 (ModuleNotFoundError: No module named 'missing')"),
    ],
)
def test_an_exception_is_shown_and_not_remembered(checked_by, script, fault):
    checked_by(OPENS + script)
    assert selfcheck.fault(KERNEL, Device()) == f"a test of their kernel {fault}"
    checked_by("print('Fault: ')")
    assert selfcheck.fault(KERNEL, Device()) == ""


def test_a_device_that_cannot_be_opened_is_tried_again(checked_by, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "could not open the device" in selfcheck.fault(KERNEL, Device())
    checked_by("print('Fault: ')")
    assert selfcheck.fault(KERNEL, Device()) == ""


def test_without_numba_cuda_the_fault_names_the_extra(monkeypatch):
    monkeypatch.setattr(kernel, "_GPU_PACKAGES", ["no-such-package"])
    monkeypatch.setattr(Kernel, "file_name", Kernel.file_name.__wrapped__)
    assert "missing, which the cuda extra installs" in selfcheck.fault(KERNEL, Device())


def test_the_width_follows_the_gpu_only_if_the_walkers_run_there(checked_by, monkeypatch):
    checked_by("print('Fault: ')")
    with backend.pretending(backend.GPU):
        monkeypatch.setattr("jax.local_devices", lambda device=Device(): [device])  # noqa: B008
        assert placement.resident_walkers(KERNEL, ALONE) == 40 * WALKERS_A_MULTIPROCESSOR
        monkeypatch.setattr("jax.local_devices", lambda: [Device("MI300", "rocm 6")])
        with pytest.warns(match="host's cores and not on the MI300.*NVIDIA's GPUs only"):
            assert placement.resident_walkers(KERNEL, ALONE) == 0


def test_doctor_tests_again_and_reports(checked_by, monkeypatch):
    monkeypatch.setattr("jax.local_devices", lambda: [Device()])
    for answer, grade, text in [
        ("other results", doctor.WARN, "host's cores"),
        ("", doctor.OK, "Tesla T4"),
    ]:
        checked_by(f"print('Fault: {answer}')")
        findings = list(doctor._walkers({}, ALONE))  # noqa: SLF001
        assert [(own, text in line) for own, line in findings] == [(grade, True)] * len(KERNELS)
        assert selfcheck.fault(KERNEL, Device()) == answer


@pytest.mark.parametrize(("grade", "status"), [(doctor.WARN, 0), (doctor.FAIL, 1)])
def test_a_fallback_does_not_stop_a_job_that_begins_with_doctor(cli, monkeypatch, grade, status):
    monkeypatch.setattr(doctor, "_kernel", lambda *_: (grade, "run on the host's cores"))
    for slow in ("_mpi", "_objectives", "_generations"):
        monkeypatch.setattr(doctor, slow, lambda _comm: iter(()))
    assert cli("doctor").status == status


def test_walkers_on_the_host_give_the_same_front(monkeypatch):
    def front():
        problem = wrapped(Deployment(DEPLOYMENT_SPECS["physical"]))
        return jaxdpcc.minimize(problem, evaluations=6000, population=8, width=3).variables

    expected = front()
    monkeypatch.setattr(placement, "_has_accelerator", lambda: True)
    monkeypatch.setattr("jaxdpcc.annealing.walking.usable_cores", lambda: 5)
    with backend.pretending(backend.GPU), pytest.warns(match="host's cores and not on the cpu"):
        np.testing.assert_array_equal(front(), expected)
