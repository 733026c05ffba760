"""Whether the device traces a site plan's lines as the CPU does, for sight and for radio."""

import csv
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from gpu_checks.findings import Check
from gpu_checks.processes import ON_HOST, jaxdpcc_command, raise_if_failed

# These are the further keys of the sensor.
_WAYS = {
    "A thinned plan by sight": "",
    "A thinned plan by link budgets": ", frequency_mhz = 868, link_budget_db = 120",
}
# A line that grazes the ground may round either way.
_ALIKE = 2e-4


def write_job(folder: Path, side: int, sensor: str = "") -> Path:
    """Write rough hills with woods, and a plan whose range spans half of them."""
    noise = np.random.default_rng(0).normal(size=(side, side))
    relief = 6000 * gaussian_filter(noise, 25) + 30 * gaussian_filter(noise, 2)
    np.save(folder / "ground.npy", 900 + relief)
    np.save(folder / "woods.npy", 15.0 * (gaussian_filter(noise.T, 4) > 0.1))
    (config := folder / "plan.toml").write_text(
        '[terrain]\npath = "ground.npy"\ncell_size_m = 30\nclutter = "woods.npy"\n'
        f"[siting]\ncover = 0.6\nradio.range_m = {20 * side}\n"
        f"sensor = {{ range_m = {15 * side}, mast_height_m = 30{sensor} }}\n"
    )
    return config


def tracing(check: Check) -> None:
    """The device plans and counts on all cells. The CPU then scores those layouts."""
    for number, (way, sensor) in enumerate(_WAYS.items()):
        with check.noting_errors(way):
            config = write_job(check.folder(str(number)), 170 if check.rehearses else 500, sensor)
            out, keys = (
                config.with_name("out"),
                ("siting.candidates=100", "terrain.resolution_m=120"),
            )
            flags = "--evaluations=50000", "--out", out, *(f"--set={key}" for key in keys)
            raise_if_failed(jaxdpcc_command(check, "run", config, *flags))
            again = jaxdpcc_command(check, "evaluate", out, out / "layouts.csv", place=ON_HOST)
            raise_if_failed(again)
            judge(check, way, (out / "front.csv").read_text(), again.stdout)


def judge(check: Check, subject: str, front: str, on_cpu: str) -> None:
    """Compare two texts in the form of front.csv."""
    ours, theirs = (
        np.array([*csv.reader(text.splitlines())][1:], float) for text in (front, on_cpu)
    )
    gap, has_links = np.abs(ours - theirs)[:, 1].max(), not theirs[:, -1].any()
    check.require(
        subject,
        f"{len(ours)} layouts, whose shares differ from the CPU's by up to {gap:.1e}"
        + ("" if has_links else "; the CPU finds a sensor cut off"),
        f"within {_ALIKE:g}, and all in radio contact",
        bool(gap <= _ALIKE) and has_links,
    )
