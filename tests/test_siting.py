"""The siting problem's mathematics, against a plain oracle, GDAL and a proven optimum."""

import shutil
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import siting_oracle as oracle
from benchmark_siting import optimum
from compare_viewshed import gdal_viewshed
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import zoom
from support import evaluate, hills, read_terrain, write_raster

import jaxdpcc
from jaxdpcc.algorithms import answer
from jaxdpcc.algorithms.plus import quotas, walks
from jaxdpcc.algorithms.plus.memory_cells import Ladder
from jaxdpcc.core import backend
from jaxdpcc.core.problem import Fitness
from jaxdpcc.operators.draws import Stream
from jaxdpcc.sensors.siting import bitmaps, candidates
from jaxdpcc.sensors.siting.brief import Brief
from jaxdpcc.sensors.siting.catalogue import build_catalogue
from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.sensors.siting.details import view_layout
from jaxdpcc.sensors.siting.problem import Listed, Siting, survey
from jaxdpcc.terrain.clearance import Masts, Surveyor
from jaxdpcc.terrain.grid import Terrain

TYPES = [
    {"name": "dome", "range_m": 130, "mast_height_m": 4, "price": 2.3},
    {"name": "camera", "range_m": 210, "inner_range_m": 40, "mast_height_m": 9, "price": 1.1}
    | {"horizontal_fov_deg": 100, "vertical_fov_deg": 30},
]
RADIO = {"range_m": 330, "frequency_mhz": 868, "gateway_height_m": 15}


def brief_on(terrain, keys, **more):
    plain = {"site_price": np.zeros(terrain.heights.shape), "existing": np.empty((0, 5))}
    return Brief(terrain, terrain.valid, terrain.valid, SitingConfig(**keys), **plain | more)


def rich():
    """Everything at once, on oblong cells with holes."""
    rng, heights = np.random.default_rng(1), hills((21, 37), 3)
    heights[rng.random(heights.shape) < 0.03] = np.nan
    heights[[4, 15, 10], [6, 30, 18]] = 930
    keys = {"sensor": TYPES, "radio": RADIO, "redundancy": 2, "spacing_m": 48, "cover": 0.5}
    return brief_on(
        Terrain(heights, (24.0, 33.0), 0, 0, 24, 33),
        keys | {"candidates": 150, "most_sensors": 33},
        site_price=rng.choice([0, 0.25, 0.7], heights.shape),
        existing=np.array([[6.3, 4.8, 2, 101.7, -3.3], [30.5, 15.5, 1, 0, 0]]),
        weights=rng.lognormal(0, 2, heights.shape),
        gateway=(18.5, 10.5),
        target_height_m=1.5,
    )


SMALL = Terrain(hills((20, 20), 5), (30.0, 30.0), 0, 0, 30, 30)
BRIEFS = {
    "rich": rich(),
    "no gateway": brief_on(SMALL, {"sensor": TYPES[:1], "radio": {"range_m": 200}, "cover": 0.6}),
    "plain": brief_on(SMALL, {"sensor": TYPES[:1], "cover": 0.9, "candidates": 50}),
}


@pytest.fixture(scope="module", params=BRIEFS)
def found(request):
    return survey(BRIEFS[request.param])


def expected(found, problem, x):
    entries = np.asarray(problem.entries(x))
    return [
        oracle.objectives(found.catalogue.brief, found.catalogue.sensors[e[e > 0]]) for e in entries
    ]


def test_objectives_are_the_oracles_and_greedy_layouts_are_feasible(found):
    problem = Siting(found)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (3, problem.n_variables))
    x = np.vstack([x, problem.starts[:4]]).astype(np.float32)
    scores = evaluate(problem, x)
    np.testing.assert_allclose(scores, expected(found, problem, x), rtol=2e-6, atol=3e-7)
    assert scores[:3, 2].any() and not evaluate(problem, problem.starts)[:, 2].any()
    sequence = found.sequences[0]
    assert 1 - scores[3:, 0].min() == pytest.approx(
        max(s.shares[-1] for s in found.sequences), abs=1e-6
    )
    assert (
        problem.start_evaluations > len(found.slots.sites) and (np.diff(sequence.shares) >= 0).all()
    )


def test_any_aim_and_each_links_clearance_are_the_oracles():
    brief, rng = BRIEFS["rich"], np.random.default_rng(4)
    cells = rng.permutation(np.argwhere(brief.allowed))[:12, ::-1] + rng.uniform(0.1, 0.9, (12, 2))
    layout = np.column_stack(
        [cells, rng.integers(1, 3, 12), rng.uniform([0, -20], [360, 9], (12, 2))]
    )
    catalogue, entries = build_catalogue(brief, layout), np.arange(1, 13)
    view = view_layout(catalogue, entries)
    np.testing.assert_array_equal(view.seen_by, oracle.seen_by(brief, layout))
    np.testing.assert_array_equal(view.links, np.argwhere(oracle.links(brief, layout)))
    np.testing.assert_allclose(
        evaluate(Listed(catalogue, 12, 8), entries)[0], oracle.objectives(brief, layout), rtol=2e-6
    )
    assert 0 < view.route.sum() < min(len(view.links), 15)


@pytest.mark.parametrize("device", [backend.CPU, backend.GPU])
def test_clearances_are_the_oracles_in_both_directions(device):
    terrain, rng = BRIEFS["rich"].terrain, np.random.default_rng(0)
    terrain = replace(terrain, cell_m=(400.0, 550.0))  # so that the curvature tells
    a, b = (
        Masts(rng.choice(np.flatnonzero(terrain.valid), 60), rng.uniform(0, 60, 60)) for _ in "ab"
    )
    with backend.pretending(replace(device, traced_pairs=1 << 11)):
        there, back = (Surveyor(terrain).clearance(*ends, 0.35) for ends in ((a, b), (b, a)))
    lines = zip(a.cell.tolist(), b.cell.tolist(), a.height, b.height, strict=True)
    truth = [
        oracle.least_clearance(terrain, divmod(i, 37), divmod(j, 37), h, 0.35)[0]
        for i, j, *h in lines
    ]
    np.testing.assert_allclose(there, truth, atol=1e-3)
    assert (there == back).all() and there.min() < 0 < there.max()


@backend.compiled
def walked(problem, x):
    stream, (walkers, steps, candidates) = Stream.from_key(jax.random.key(0)), (2, 60, 4)
    x = x.reshape(walkers, -1, 5)
    route = walks.route(stream, x.shape[1], steps, swaps=False)
    start = walks.Walkers(x, jnp.zeros((walkers, 2)), jnp.ones(walkers), jnp.full(walkers, 99.0))
    energy = quotas.schedule(problem.reference_point, problem.goal, x.shape[1], steps).energy
    rows = start, stream.child(np.arange(walkers)), jnp.array([[0.01], [30]]).repeat(steps, 1)
    log = walks.walk(problem.incremental(), energy, *rows, route, candidates)[1]
    return walks.rebuilt(x, route, log, *np.indices((walkers, steps * candidates)).reshape(2, -1))


def test_every_candidate_of_a_walk_has_the_fitness_of_a_full_evaluation(found):
    problem = Siting(found)
    with backend.pretending(backend.CPU if found.catalogue.links is not None else backend.GPU):
        tried = jax.device_get(walked(problem, problem.starts[:2]))
    np.testing.assert_array_equal(
        np.column_stack(tried.fitness), evaluate(problem, tried.variables)
    )
    assert len(set(tried.violation)) > 1 and len(set(tried.objectives[:, 1])) > 2
    assert (tried.variables >= np.asarray(problem.lower)).all() and (
        tried.variables <= np.asarray(problem.upper)
    ).all()


def test_the_search_beats_greedy_and_reaches_the_proven_optimum():
    found = survey(BRIEFS["plain"])
    problem, greedy = Siting(found), found.sequences[0]
    result = jaxdpcc.minimize(
        problem, evaluations=400_000, grouping="none", population=24, omega="0:1"
    )
    sensors = (result.objectives[:, 1] / 2.3).round().astype(int)
    fewest = sensors[result.objectives[:, 0] <= problem.goal].min()
    best = {n: optimum(found.catalogue, n) for n in (3, fewest - 1, fewest)}
    assert best[fewest - 1] < 0.9 <= best[fewest]
    covered = dict(zip(sensors, 1 - result.objectives[:, 0], strict=True))
    assert all(share - 0.005 < covered[n] < share + 1e-6 for n, share in best.items())
    assert covered[fewest - 1] > greedy.shares[fewest - 1] and result.evaluations <= 400_000


@pytest.mark.skipif(not shutil.which("gdal_viewshed"), reason="gdal-bin is not installed")
def test_a_footprint_agrees_with_gdal(tmp_path):
    path = write_raster(tmp_path / "hills.tif", zoom(hills(), 5))
    terrain, sensor = read_terrain(path)[0], np.array([[40.5, 30.5, 1, 0, 0]])
    catalogue = build_catalogue(brief_on(terrain, {"sensor": {"range_m": 9000}}), sensor)
    theirs = gdal_viewshed(path, *map(float, terrain.to_map(40.5, 30.5)))
    assert 0.1 < theirs.mean() < 0.9 and (catalogue.seen_by(np.array([1])) == theirs).mean() > 0.97


@given(st.integers(1, 70), st.integers(1, 70), st.floats(1, 3000), st.integers(0, 2**16))
def test_a_window_holds_all_cells_in_range_and_bits_hold_their_weights(
    rows, columns, range_m, seed
):
    rng = np.random.default_rng(seed)
    frame = bitmaps.Frame.of(Terrain(np.zeros((rows, columns)), (24.0, 33.0), 0, 0, 1, 1), range_m)
    cell, weights = rng.integers((rows, columns)), rng.lognormal(0, 2, (rows, columns))
    corner, everywhere = frame.corners(cell[None])[0], np.argwhere(weights)
    near = everywhere[np.hypot(*((everywhere - cell) * (33, 24)).T) <= range_m]
    assert (near >= corner).all() and (near < corner + frame.window_cells).all()
    planes, worth = bitmaps.weight_planes(frame, weights)
    stored = np.tensordot(worth, bitmaps.unpack(planes), 1)[:rows, :columns]
    np.testing.assert_allclose(stored / stored.max(), weights / weights.max(), atol=2e-7)


def test_chosen_sites_are_prominent_and_include_cheap_ones():
    heights, price = np.zeros((40, 40)), np.ones((40, 40))
    heights[13, 27], price[14, 28] = 5, 0
    keys = {"sensor": TYPES[:1], "candidates": 32}
    sites = candidates.sites_of(brief_on(replace(SMALL, heights=heights), keys, site_price=price))
    assert {(27.5, 13.5), (28.5, 14.5)} < set(map(tuple, sites.position)) and len(sites.price) <= 32


def test_the_cheapest_solution_that_meets_the_goal_is_never_lost():
    price = np.linspace(0, 10, 3000, dtype=np.float32)
    objectives, ladder = np.column_stack([np.exp(-price), price]), Ladder((1.0, 11.0), 0.05)
    entries, wanted = (
        Fitness(objectives[None], np.zeros((1, 3000), np.float32)),
        int(np.argmax(np.exp(-price) <= 0.05)),
    )
    _, kept = ladder.winners(entries, ladder.furthest(entries))
    assert kept[0] == wanted and (price[kept[1:]] <= np.linspace(0, 11, 255) + 1e-5).all()
    chosen = answer.choose(objectives[:1200], np.zeros(1200), 5, lambda points: points[:, 0], 0.05)
    assert wanted in chosen and 0 not in chosen and len(chosen) == 5
