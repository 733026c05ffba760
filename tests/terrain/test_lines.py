"""Single lines, long viewsheds and radio losses, against plain NumPy and the ITU's own example."""

from dataclasses import replace

import numpy as np
import pytest
import siting_oracle as oracle
from hypothesis import given
from hypothesis import strategies as st
from support import hills

from jaxdpcc.core import backend
from jaxdpcc.terrain import propagation, thinning
from jaxdpcc.terrain.clearance import LinkTracer
from jaxdpcc.terrain.grid import Terrain
from jaxdpcc.terrain.horizon import Horizons
from jaxdpcc.terrain.lines import LineTracer, Masts
from jaxdpcc.terrain.visibility import Sight, ThinnedTracer, Tracer, window_offsets


def rough(shape, seed, cell_m=(240.0, 330.0), holes=0.002):
    """Hills with noise, woods and holes."""
    rng = np.random.default_rng(seed)
    heights = hills(shape, seed) + rng.normal(0, 1, shape)
    heights[rng.random(shape) < holes] = np.nan
    clutter = np.where(rng.random(shape) < 0.05, rng.uniform(3, 25, shape), 0).astype(np.float32)
    return Terrain(heights, cell_m, 0, 0, *cell_m, clutter=clutter)


def by_shifts(terrain, cell, masts, range_m, height, interpolate=True):
    """The offsets within a range, and the lowest mast that sees each."""
    here = np.arange(terrain.heights.size).reshape(terrain.heights.shape) == cell
    offsets, _ = window_offsets(here.shape, terrain.cell_m, range_m)
    sight = Sight(terrain, here, terrain.valid, height, terrain.curvature, interpolate)
    return offsets, Tracer(sight, offsets, np.array(masts)).levels(np.array([cell]))[0]


@pytest.mark.parametrize("device", [backend.CPU, backend.GPU])
@pytest.mark.parametrize("relief", [1, 0.02, 0])
def test_bounds_on_the_horizon_give_what_all_lines_give(device, relief):
    """On gentle ground, nearly all lines graze."""
    terrain, rng = rough((70, 90), 1), np.random.default_rng(2)
    terrain = replace(terrain, heights=terrain.heights * relief, clutter=terrain.clutter * relief)
    tracer, everywhere = LineTracer(terrain), np.flatnonzero(terrain.valid)
    with backend.pretending(replace(device, traced_pairs=1 << 17)):
        viewsheds = Horizons(tracer, terrain.valid, 0.5, 14_000)
        found = {cell: viewsheds.seen_from(cell, 12.0) for cell in rng.choice(everywhere, 6)}
    for cell, seen in found.items():
        a, b = (
            Masts(0 * everywhere + cell, 0 * everywhere + 12.0),
            Masts(everywhere, 0 * everywhere + 0.5),
        )
        near = np.linalg.norm((a.eyes(terrain) - b.eyes(terrain))[:, :2], axis=1) <= 14_001.4
        clear = tracer.measure("mast", a, b, terrain.curvature)[0] <= 0
        assert 0 < len(seen) < near.sum()
        np.testing.assert_array_equal(np.sort(seen), everywhere[clear & near])


def test_a_long_viewshed_is_the_oracles():
    terrain = rough((24, 40), 4)
    seen = Horizons(LineTracer(terrain), terrain.valid, 1.0, 1e5).seen_from(11 * 40 + 7, 30.0)
    truth = [
        row * 40 + column
        for row, column in np.argwhere(terrain.valid).tolist()
        if oracle.least_clearance(terrain, (11, 7), (row, column), (30, 1), 0, oracle.DROP)[0]
        > -3e-4
    ]
    assert sorted(seen) == truth


@pytest.mark.parametrize("interpolate", [True, False])
def test_a_thinned_grid_sees_what_its_cells_see_on_the_given_one(interpolate):
    given, masts = rough((41, 50), 4), [5.0, 20, 60]
    terrain = thinning.thinned(given, 700)
    assert terrain.stride == (3, 3)
    offsets, _ = window_offsets(terrain.heights.shape, terrain.cell_m, 5000)
    sight = Sight(terrain, terrain.valid, terrain.valid, 2, terrain.curvature, interpolate)
    levels = ThinnedTracer(sight, offsets, np.array(masts)).levels(np.array([6 * 17 + 8]))[0]
    all_offsets, truth = by_shifts(given, 19 * 50 + 25, masts, 5000, 2, interpolate)
    truth = dict(zip(map(tuple, all_offsets.tolist()), truth, strict=True))
    assert levels.tolist() == [truth[down, right] for down, right in (3 * offsets).tolist()]
    assert len(set(levels)) == 4


@given(st.floats(1, 4000), st.floats(5, 300), st.floats(5, 300))
def test_thinned_cells_keep_their_places_and_their_stride_can_be_stored(resolution, width, height):
    row, column = np.indices((23, 31))
    given = Terrain(100.0 * row + column, (width, height), 10, 20, width, height)
    terrain = thinning.thinned(given, resolution)
    own_row, own_column = np.indices(terrain.heights.shape) + 0.5
    true_row, true_column = np.divmod(terrain.heights, 100)
    np.testing.assert_allclose(
        terrain.to_map(own_column, own_row),
        given.to_map(true_column + 0.5, true_row + 0.5),
        atol=1e-6,
    )
    assert (
        thinning.stride_for(given, thinning.resolution_of(given, terrain.stride)) == terrain.stride
    )


def test_the_loss_is_that_of_the_itus_validation_example():
    """The profile b2iseac_rural_land_10km_eqdist of ITU-R Study Group 3's examples for P.1812, as
    Py1812 ships it: runs of points, their height and their clutter. On an earth of three times its
    radius, the results give Lbulla = 28.99878 dB, and Lbfs = 92.08945 dB with 92.4 for 92.4478."""
    runs = [3, 2, 1, 2, 2, 2, 1, 2, 2, 3, 4, 4, 4, 5, 4, 4, 4, 9, 4, 4, 5, 4, 4, 4, 4]
    heights = [
        754.4,
        729.9,
        685.3,
        634.3,
        610.3,
        601,
        591.7,
        530.4,
        455.9,
        385.1,
        373.4,
        358.5,
        309,
    ]
    heights += [316.6, 335.3, 408.1, 532.7, 556.3, 488.2, 367.7, 304.8, 292.6, 238.3, 265.1, 250.3]
    clutter = [10] * 11 + [0, 0, 15] + [10] * 6 + [0] * 5
    heights, clutter = (np.repeat(values, runs)[None] for values in (heights, clutter))
    terrain = Terrain(
        heights, (117.55, 117.55), 0, 0, 1, 1, radius_m=3 * 6_371_000, clutter=clutter
    )
    ends = Masts(np.array([0]), np.array([60.0])), Masts(np.array([86]), np.array([7.0]))
    loss = LinkTracer(terrain).loss_db(*ends, 95.3)[0]
    assert loss == pytest.approx(92.08945 + (92.4478 - 92.4) + 28.99878, abs=1e-3)


@pytest.mark.parametrize("device", [backend.CPU, backend.GPU])
def test_losses_are_those_of_the_recommendations_own_steps(device):
    terrain, rng = rough((30, 40), 5, holes=0), np.random.default_rng(0)
    a, b = (Masts(rng.choice(1200, 80), rng.lognormal(2.5, 1.2, 80)) for _ in "ab")
    with backend.pretending(replace(device, traced_pairs=1 << 12)):
        tracer = LinkTracer(terrain)
        there, back = (tracer.loss_db(*ends, 868) for ends in ((a, b), (b, a)))
        connects = tracer.connects(a, b, 868, 125)
    lines = zip(a.cell.tolist(), b.cell.tolist(), a.height, b.height, strict=True)
    truth = [oracle.loss_db(terrain, divmod(i, 40), divmod(j, 40), h, 868) for i, j, *h in lines]
    np.testing.assert_allclose(there, truth, atol=2e-3)
    np.testing.assert_allclose(there, back)
    np.testing.assert_array_equal(connects, np.array(truth) <= 125)
    assert 10 < connects.sum() < 70


def test_a_grazing_edge_loses_six_decibels_and_unknown_ground_all():
    assert propagation.knife_edge_db(0.0) == pytest.approx(6.03, abs=0.01)
    heights = np.zeros((5, 30))
    heights[:, 12:17] = np.nan
    ends = Masts(np.array([60]), np.array([50.0])), Masts(np.array([89]), np.array([50.0]))
    assert not LinkTracer(Terrain(heights, (30, 30), 0, 0, 1, 1)).connects(*ends, 1, 250)[0]


def test_radio_has_an_earth_of_four_thirds():
    """Two masts of 20 m reach 36.9 km on it, and would see each other for only 34.2 km."""
    tracer = LinkTracer(Terrain(np.zeros((1, 400)), (100, 100), 0, 0, 1, 1))
    a, b = Masts(np.zeros(2, int), np.full(2, 20.0)), Masts(np.array([368, 370]), np.full(2, 20.0))
    assert tracer.connects(a, b, None, None).tolist() == [True, False]
