"""Follow the tutorials, run the example, and keep their pictures in docs/pictures, with chromium.

python scripts/draw_tutorials.py
"""

import contextlib
import os
import subprocess
import tempfile
from pathlib import Path

from follow_page import follow
from measuring import COMMAND
from reproduce_results import save_small

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = {
    "front.png": "beam-front.png",
    "shape.png": "beam-shape.png",
    "first/map.png": "first-plan.png",
    "report.png": "report.png",
    "deployment/map.png": "deployment.png",
}


def screenshot(page: Path, picture: str) -> None:
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--window-size=1300,900"]
    flags += ["--virtual-time-budget=5000", "--disable-background-networking"]
    flags += (
        ["--no-sandbox"] if os.geteuid() == 0 else []
    )  # chromium does not start as root without it
    command = ["chromium", *flags, f"--screenshot={picture}", page.resolve().as_uri()]
    subprocess.run(command, check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in ("function", "cameras"):
            follow(DOCS / f"tutorial-{name}.md")
        subprocess.run([*COMMAND, "run", "--evaluations=5e6", "--out=deployment"], check=True)
        screenshot(Path("cameras/report.html"), "report.png")
        for made, kept in PICTURES.items():
            save_small(Path(made), DOCS / "pictures" / kept)
