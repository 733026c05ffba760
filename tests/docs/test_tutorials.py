"""The tutorials, followed word for word. What their text says of the outcome must hold."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from support import RELEASE, call

from jaxdpcc.tasks.folder import read_numbers

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.cluster


def output_of(tutorial, folder):
    page = ROOT / f"docs/tutorial-{tutorial}.md"
    result = call([sys.executable, ROOT / "scripts/follow_page.py", page], cwd=folder, env=RELEASE)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    return result.stdout


def test_the_beam_is_as_good_as_in_theory(tmp_path):
    shapes, chosen, sags, volumes = output_of("function", tmp_path).splitlines()
    assert shapes == "True (120, 2) (120, 200)"
    assert re.fullmatch(r"9[5-8] kg, (9\.\d|10\.0) mm", chosen)
    found, theory = map(float, re.findall(r"\d+\.\d+", sags))
    assert found == pytest.approx(theory, rel=0.01)
    assert np.ptp(json.loads(volumes)) < 0.001 * min(json.loads(volumes))
    assert {"front.png", "shape.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_cameras_are_planned_exported_and_compared(tmp_path):
    said = output_of("cameras", tmp_path)
    assert re.search(r"plan found for 80% .* with 1[789] sensors", said)
    assert re.search(r"plan found for 90% .* new sensors at a price of \$[\d,]+", said)
    assert re.search(r"plan found for \$400,000 .* a price of \$(3\d\d|400),000", said)
    for folder in ("plan", "cheaper"):
        names = {path.name for path in (tmp_path / folder).iterdir()}
        assert {"layout.gpkg", "coverage.tif", "layout.kmz"} <= names

    price, sensors, violation = map(float, said.splitlines()[-1].split(",")[2:])
    assert (price, sensors, violation) == (20_000 + 2 * 4000, 2, 1)
    assert not read_numbers(tmp_path / "cameras/front.csv")["violation"].any()
