"""Plans that are true on all cells, and the tables that go with them, against a plain oracle."""

from dataclasses import replace

import numpy as np
import pytest
import siting_oracle as oracle
from scipy.sparse.csgraph import connected_components
from support import evaluate, hills
from support_siting import SITING_SPECS, SMALL, TYPES, spec_on, towers

import jaxdpcc
from jaxdpcc.problems.problem import wrapped
from jaxdpcc.sensors.siting import by_lines, footprints, targets
from jaxdpcc.sensors.siting.answers import Answers
from jaxdpcc.sensors.siting.catalogue import build_catalogue
from jaxdpcc.sensors.siting.greedy import greedy
from jaxdpcc.sensors.siting.problem import GivenLayouts, Siting, survey
from jaxdpcc.sensors.siting.spec import TargetPoints
from jaxdpcc.terrain.grid import Terrain

ROUGH = Terrain(
    hills((90, 100), 2) + np.random.default_rng(0).normal(0, 1.5, (90, 100)),
    (30.0, 30.0),
    0,
    0,
    30,
    30,
)
GATEWAY = {"name": "gateway", "range_m": 400, "frequency_mhz": 868, "link_budget_db": 92}


def any_layout(spec, number, seed=4):
    rng = np.random.default_rng(seed)
    places = rng.permutation(np.argwhere(spec.allowed))[:number, ::-1] + 0.5
    kinds, aims = (
        rng.integers(len(spec.config.sensor), size=number),
        rng.uniform([0, -20], [360, 9], (number, 2)),
    )
    return np.column_stack([places, kinds + 1, aims, rng.uniform(1, 30, number), 0 * kinds])


def layouts_of(found, problem, result):
    return [
        found.catalogue.sensors[e[e > 0]] for e in np.asarray(problem.entries(result.variables))
    ]


@pytest.mark.parametrize("wide_window", [1, 10**9])
def test_lines_and_horizons_give_the_footprints_that_shifts_give(monkeypatch, wide_window):
    spec = SITING_SPECS["rich"]
    layout, whole = any_layout(spec, 30), targets.all_targets(spec)
    expected = footprints.footprints(spec, whole, layout)
    monkeypatch.setattr(footprints, "_LONGEST_SHIFT", 0)
    monkeypatch.setattr(by_lines, "_WIDE_WINDOW", wide_window)
    np.testing.assert_array_equal(footprints.footprints(spec, whole, layout), expected)
    assert expected.any(axis=(1, 2)).sum() > 20


def test_clutter_and_link_budgets_are_the_oracles():
    clutter = np.where(np.random.default_rng(0).random((20, 20)) < 0.2, 14, 0).astype(np.float32)
    radio = {"range_m": 500, "frequency_mhz": 2400, "link_budget_db": 104}
    keys = {"sensor": [*TYPES, GATEWAY], "radio": radio}
    spec = spec_on(replace(SMALL, clutter=clutter), keys, target_height_m=1.0)
    layout = any_layout(spec, 9)
    assert set(layout[:, 2]) == {1, 2, 3}
    catalogue, truth = build_catalogue(spec, layout), oracle.objectives(spec, layout)
    np.testing.assert_allclose(
        evaluate(GivenLayouts(catalogue, 9, 8), np.arange(1, 10))[0], truth, 1e-6
    )
    assert truth[0] > oracle.objectives(replace(spec, terrain=SMALL), layout)[0] + 0.05


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_sample_sees_what_its_cells_see_and_estimates_the_whole(is_weighted):
    weights = np.random.default_rng(0).lognormal(0, 1, (90, 100)) if is_weighted else None
    keys = {"sensor": [TYPES[1] | {"range_m": 600}]}
    spec = spec_on(ROUGH, keys, stride=(2, 3), weights=weights)
    sample, layout = targets.searched_targets(spec), any_layout(spec, 40)
    thinned, whole = build_catalogue(spec, layout, sample), build_catalogue(spec, layout)
    assert sample.weights.shape == (45, 34)
    for entry in range(1, 41):
        expected = np.intersect1d(whole.cells_of(entry), sample.cell)
        np.testing.assert_array_equal(thinned.cells_of(entry), expected)
    shares = [tables.share(tables.tally(np.arange(1, 41))[-1]) for tables in (thinned, whole)]
    assert shares[0] == pytest.approx(shares[1], abs=0.03)


@pytest.mark.parametrize("keys", [{"cover": 0.9}, {"cover": 0.97, "radio": {"range_m": 1500}}])
def test_a_thinned_plan_is_counted_on_all_cells_and_reaches_its_cover_there(keys):
    sensor = {"range_m": 900, "mast_height_m": 25}
    spec = spec_on(
        ROUGH, keys | {"sensor": sensor, "candidates": 400, "most_sensors": 150}, stride=(7, 7)
    )
    problem = Siting(found := survey(spec))
    result = jaxdpcc.minimize(wrapped(problem), evaluations=300_000, population=16)
    for layout, scores in zip(layouts_of(found, problem, result), result.objectives, strict=True):
        whole = GivenLayouts(build_catalogue(spec, layout), len(layout), 8)
        np.testing.assert_allclose(
            evaluate(whole, np.arange(len(layout)) + 1)[0], [*scores, 0], atol=1e-6
        )
    assert result.objectives[:, 0].min() <= problem.goal
    # The search's own figures were too good.
    assert (evaluate(problem, result.variables)[:, 0] < result.objectives[:, 0]).mean() > 0.7


def test_a_sum_of_money_buys_at_least_what_a_front_has_for_it():
    def front(**keys):
        problem = Siting(survey(spec_on(SMALL, {"sensor": TYPES, "candidates": 100} | keys)))
        return jaxdpcc.minimize(wrapped(problem), evaluations=400_000, population=24).objectives

    for_sum, for_share = (
        f[f[:, 1] <= 12.001, 0].min() for f in (front(spend=12), front(cover=0.95))
    )
    assert for_sum <= for_share + 1e-6


def test_a_prohibitive_price_leaves_the_others_their_digits():
    spec = towers(60, cover=0.6, sensors_per_site=1)
    (row, column), usual = spec.sites.position[7, ::-1].astype(int), Siting(survey(spec))
    price = spec.site_price.copy()
    price[row, column] = 1e12
    problem = Siting(found := survey(replace(spec, site_price=price)))
    result = jaxdpcc.minimize(wrapped(problem), evaluations=50_000, population=24)
    truth = [np.sum(spec.prices(layout)) for layout in layouts_of(found, problem, result)]
    np.testing.assert_allclose(result.objectives[:, 1], truth, rtol=1e-3)
    assert problem.reference_point[1] < 1.2 * usual.reference_point[1]


def test_ties_on_level_ground_do_not_make_greedy_siting_quadratic():
    def cost_for_each_site(side):
        terrain = Terrain(np.zeros((side, side)), (30.0, 30.0), 0, 0, 30, 30)
        return (
            survey(spec_on(terrain, {"sensor": {"range_m": 150}})).sequences[0].evaluations
            / side**2
        )

    assert cost_for_each_site(120) < 1.3 * cost_for_each_site(60) < 13


@pytest.mark.parametrize("name", ["towers", "rich", "no gateway"])
def test_the_tables_of_a_plan_are_the_oracles(name):
    found = survey(spec := SITING_SPECS[name])
    entries = found.sequences[0].entries[:9]
    answers, layout = (
        Answers(found.catalogue, entries[::-1]),
        found.catalogue.sensors[entries[::-1]],
    )
    uncovered, price, _ = oracle.objectives(spec, layout)
    assert answers.materials()[-1]["price"] == pytest.approx(price)

    steps, order = (
        answers.building(),
        greedy(found.catalogue, np.isin(np.arange(len(found.free)), entries), 9, 9),
    )
    assert sorted(step["site"] for step in steps) == sorted(answers.names[: len(entries)])
    assert (steps[-1]["covered"], steps[-1]["price_so_far"]) == pytest.approx(
        (1 - uncovered, price)
    )
    for k in (max(order.fewest, 1), len(order.entries) - 1):
        truth = oracle.objectives(spec, found.catalogue.sensors[order.entries[:k]])
        assert (1 - steps[k - 1]["covered"], steps[k - 1]["price_so_far"], 0) == pytest.approx(
            truth, abs=1e-6
        )

    everyone, linked = np.vstack([layout, spec.existing]), oracle.links(spec, layout)
    bare = replace(
        spec, existing=spec.existing[:0], config=spec.config.model_copy(update={"radio": None})
    )
    failures = answers.failures()
    for row in (failures[0], failures[-1], max(failures, key=lambda row: row["sensors_cut_off"])):
        stands = np.flatnonzero(np.append(answers.names != row["site"], True)[: len(linked)])
        label = connected_components(linked[np.ix_(stands, stands)], directed=False)[1]
        heard = stands[label == (label[-1] if spec.gateway else np.bincount(label).argmax())]
        assert row["sensors_cut_off"] == len(stands) - len(heard)
        after = oracle.objectives(bare, everyone[heard[heard < len(everyone)]])[0]
        is_tied = not spec.gateway and (np.bincount(label) == len(heard)).sum() > 1
        assert is_tied or row["lost"] == pytest.approx(after - uncovered, abs=1e-6)
    assert any(row["sensors_cut_off"] for row in failures)


def test_points_in_one_cell_have_their_own_heights_and_margins():
    position = np.array([[3.2, 4.2], [3.7, 4.7], [15.5, 2.5], [9.5, 17.5], [18.5, 18.5]])
    heights, names = np.array([0.2, 90, 1, 2, 0.5]), np.array(list("abcde"), object)
    points = TargetPoints(position, names, heights, np.ones(5))
    spec = spec_on(SMALL, {"sensor": GATEWAY | {"range_m": 900}}, points=points)
    layout = spec.on_towers(np.array([[12.5, 12.5, 1, 0, 0], [16.5, 3.5, 1, 0, 0]]))
    rows = Answers(build_catalogue(spec, layout), np.array([1, 2])).targets()
    for row, place, height in zip(
        rows, position[:, ::-1].astype(int).tolist(), heights, strict=True
    ):
        margins = [
            92 - oracle.loss_db(SMALL, a, tuple(place), (10, height), 868)
            for a in ((12, 12), (3, 16))
        ]
        assert (row["is_covered"], row["sites"]) == (
            max(margins) >= 0,
            sum(m >= 0 for m in margins),
        )
        if row["is_covered"]:
            assert (row["sensor"], row["margin_db"]) == (np.argmax(margins), round(max(margins), 1))
    assert rows[0]["margin_db"] != rows[1]["margin_db"]
    assert not all(row["is_covered"] for row in rows)
