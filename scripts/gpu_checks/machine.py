"""The card and the versions, for the head of the page."""

import platform
import subprocess
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from gpu_checks.processes import usable_cores


def described() -> dict[str, str]:
    import jax

    import jaxdpcc

    device = jax.local_devices()[0]
    facts = {"Device": device.device_kind}
    if device.platform != "cpu":
        facts["Platform"] = " ".join(device.client.platform_version.split())
        with suppress(OSError, subprocess.CalledProcessError):
            query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
            facts["Driver"] = subprocess.check_output(query, text=True).partition("\n")[0]
    facts["Host"] = f"{usable_cores()} cores, {platform.machine()}"
    versions = [f"jaxdpcc {jaxdpcc.__version__}", f"Python {platform.python_version()}"]
    for package in ("jax", "numpy", "numba", "numba-cuda", "evox", "torch"):
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return facts | {"Versions": ", ".join(versions)}
