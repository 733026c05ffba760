"""The siting problem's mathematics, against a plain oracle, GDAL and a proven optimum."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import siting_oracle as oracle
from benchmark_siting import cheapest, optimum
from compare_viewshed import gdal_viewshed
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import zoom
from support import evaluate, hills, read_terrain, write_raster
from support_siting import SITING_SPECS, SMALL, TYPES, spec_on, towers

import jaxdpcc
from jaxdpcc.core import backend
from jaxdpcc.core.population import Fitness
from jaxdpcc.problems.problem import wrapped
from jaxdpcc.runs import answer
from jaxdpcc.sensors.siting import bitmaps, candidates
from jaxdpcc.sensors.siting.catalogue import build_catalogue
from jaxdpcc.sensors.siting.details import view_layout
from jaxdpcc.sensors.siting.problem import GivenLayouts, Siting, survey
from jaxdpcc.sensors.siting.schedule import PriceArchive
from jaxdpcc.sensors.siting.targets import all_targets
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.lines import Masts


@pytest.fixture(scope="module", params=SITING_SPECS)
def found(request):
    return survey(SITING_SPECS[request.param])


def expected(found, problem, x):
    entries = np.asarray(problem.entries(x))
    return [
        oracle.objectives(found.catalogue.spec, found.catalogue.sensors[e[e > 0]]) for e in entries
    ]


def test_objectives_are_the_oracles_and_greedy_layouts_are_feasible(found):
    problem = Siting(found)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (3, problem.n_variables))
    x = np.vstack([x, problem.starts[:4]]).astype(np.float32)
    scores = evaluate(problem, x)
    np.testing.assert_allclose(scores, expected(found, problem, x), rtol=2e-6, atol=3e-7)
    assert scores[:3, 2].any()
    assert not evaluate(problem, problem.starts)[:, 2].any()
    sequence = found.sequences[0]
    assert 1 - scores[3:, 0].min() == pytest.approx(
        max(s.shares[-1] for s in found.sequences), abs=1e-6
    )
    assert problem.start_evaluations > len(found.slots.sites)
    assert (np.diff(sequence.shares) >= 0).all()


def test_any_aim_and_each_links_clearance_are_the_oracles():
    spec, rng = SITING_SPECS["rich"], np.random.default_rng(4)
    cells = rng.permutation(np.argwhere(spec.allowed))[:12, ::-1] + rng.uniform(0.1, 0.9, (12, 2))
    layout = np.column_stack(
        [cells, rng.integers(1, 3, 12), rng.uniform([0, -20], [360, 9], (12, 2))]
    )
    layout = np.column_stack([layout, rng.uniform(1, 30, 12), np.zeros(12)])  # on towers
    catalogue, entries = build_catalogue(spec, layout), np.arange(1, 13)
    view = view_layout(catalogue, entries)
    np.testing.assert_array_equal(view.seen_by, oracle.seen_by(spec, layout))
    np.testing.assert_array_equal(view.links, np.argwhere(oracle.links(spec, layout)))
    np.testing.assert_allclose(
        evaluate(GivenLayouts(catalogue, 12, 8), entries)[0],
        oracle.objectives(spec, layout),
        rtol=2e-6,
    )
    assert 0 < view.route.sum() < min(len(view.links), 15)


@pytest.mark.parametrize("device", [backend.CPU, backend.GPU])
def test_clearances_are_the_oracles_in_both_directions(device):
    terrain, rng = SITING_SPECS["rich"].terrain, np.random.default_rng(0)
    terrain = replace(terrain, cell_m=(400.0, 550.0))  # so that the curvature tells
    a, b = (
        Masts(rng.choice(np.flatnonzero(terrain.valid), 60), rng.uniform(0, 60, 60)) for _ in "ab"
    )
    with backend.pretending(replace(device, traced_pairs=1 << 11)):
        there, back = (LinkTracer(terrain).clearance(*ends, 0.35) for ends in ((a, b), (b, a)))
    lines = zip(a.cell.tolist(), b.cell.tolist(), a.height, b.height, strict=True)
    truth = [
        oracle.least_clearance(terrain, divmod(i, 37), divmod(j, 37), h, 0.35)[0]
        for i, j, *h in lines
    ]
    np.testing.assert_allclose(there, truth, rtol=1e-5, atol=1e-3)
    assert (there == back).all()
    assert there.min() < 0 < there.max()


def test_the_search_beats_greedy_and_reaches_the_proven_optimum():
    found = survey(SITING_SPECS["plain"])
    problem, greedy = Siting(found), found.sequences[0]
    result = jaxdpcc.minimize(wrapped(problem), evaluations=400_000, population=24)
    sensors = (result.objectives[:, 1] / 2.3).round().astype(int)
    fewest = sensors[result.objectives[:, 0] <= problem.goal].min()
    best = {n: optimum(found.catalogue, n) for n in (3, fewest - 1, fewest)}
    assert best[fewest - 1] < 0.9 <= best[fewest]
    covered = dict(zip(sensors, 1 - result.objectives[:, 0], strict=True))
    assert all(share - 0.005 < covered[n] < share + 1e-6 for n, share in best.items())
    assert covered[fewest - 1] > greedy.shares[fewest - 1]
    assert result.evaluations <= 400_000


@pytest.mark.parametrize(("seed", "per_site"), [(0, 2), (1, 3), (2, 4)])
def test_with_several_sensors_on_a_site_the_plan_costs_what_an_integer_programme_proves(
    seed, per_site
):
    camera = {"name": "camera", "range_m": 300, "horizontal_fov_deg": 120}
    keys = {"sensor": [TYPES[0], camera], "sensors_per_site": per_site, "spacing_m": 90}
    found = survey(towers(12, seed, cover=0.7, most_sensors=12, **keys))
    problem = Siting(found)
    result = jaxdpcc.minimize(wrapped(problem), evaluations=2_000_000, population=24)
    plan = np.flatnonzero(result.objectives[:, 0] <= problem.goal)[-1]
    assert result.objectives[plan, 1] == pytest.approx(cheapest(found.catalogue), rel=1e-5)
    entries = np.asarray(problem.entries(result.variables[plan][None]))[0]
    assert 1 < np.bincount(found.catalogue.cell[entries[entries > 0]]).max() <= per_site


@pytest.mark.skipif(not shutil.which("gdal_viewshed"), reason="gdal-bin is not installed")
def test_a_footprint_agrees_with_gdal(tmp_path):
    path = write_raster(tmp_path / "hills.tif", zoom(hills(), 5))
    terrain, sensor = read_terrain(path)[0], np.array([[40.5, 30.5, 1, 0, 0, 10, 0]])
    catalogue = build_catalogue(spec_on(terrain, {"sensor": {"range_m": 9000}}), sensor)
    theirs = gdal_viewshed(path, *map(float, terrain.to_map(40.5, 30.5)))
    assert 0.1 < theirs.mean() < 0.9
    assert (view_layout(catalogue, np.array([1])).seen_by == theirs).mean() > 0.97


@given(st.integers(1, 70), st.integers(1, 70), st.floats(1, 3000), st.integers(0, 2**16))
def test_a_window_holds_all_cells_in_range_and_bits_hold_their_weights(
    rows, columns, range_m, seed
):
    rng = np.random.default_rng(seed)
    frame = bitmaps.Frame.of(Terrain(np.zeros((rows, columns)), (24.0, 33.0), 0, 0, 1, 1), range_m)
    cell, weights = rng.integers((rows, columns)), rng.lognormal(0, 2, (rows, columns))
    corner, everywhere = frame.corners(cell[None])[0], np.argwhere(weights)
    near = everywhere[np.hypot(*((everywhere - cell) * (33, 24)).T) <= range_m]
    assert (near >= corner).all()
    assert (near < corner + frame.window_cells).all()
    planes, worth = bitmaps.weight_planes(frame, weights)
    stored = np.tensordot(worth, bitmaps.unpack(planes), 1)[:rows, :columns]
    np.testing.assert_allclose(stored / stored.max(), weights / weights.max(), atol=2e-7)


def test_chosen_sites_are_prominent_and_include_cheap_ones():
    heights, price = np.zeros((40, 40)), np.ones((40, 40))
    heights[13, 27], price[14, 28] = 5, 0
    keys = {"sensor": TYPES[:1], "candidates": 32}
    spec = spec_on(replace(SMALL, heights=heights), keys, site_price=price)
    sites = candidates.sites_of(spec, all_targets(spec))
    assert {(27.5, 13.5), (28.5, 14.5)} < set(map(tuple, sites.position))
    assert len(sites.price) <= 32


def test_the_cheapest_solution_that_meets_the_goal_is_never_lost():
    price = np.linspace(0, 10, 3000, dtype=np.float32)
    objectives, archive = np.column_stack([np.exp(-price), price]), PriceArchive(11.0, 0.05)
    wanted, fitness = int(np.argmax(np.exp(-price) <= 0.05)), Fitness(objectives, 0 * price)
    held = archive.offer(archive.empty(1, 2), fitness, lambda rows: rows[:, None])
    kept = np.asarray(held.variables, int)[:, 0]
    assert kept[0] == wanted
    assert (price[kept[1:]] <= np.linspace(0, 11, 255) + 1e-5).all()
    shortlist = Siting(survey(SITING_SPECS["plain"])).replace(goal=0.05).shortlist
    chosen = answer.choose(objectives[:1200], np.zeros(1200), 5, lambda f: f[:, 0], shortlist)
    assert wanted in chosen
    assert 0 not in chosen
    assert len(chosen) == 5
