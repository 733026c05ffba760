"""Each way of ordering a population, against NumPy's sort."""

import functools
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.core.arrays import mean_of_rows
from jaxdpcc.operators import ordering

SIZE = 12
WAYS = {
    "pairs on a CPU": backend.CPU,
    "pairs on a GPU": backend.GPU,
    "sorted": replace(backend.CPU, most_compared=1),
}
FINITE = [-3e38, -2.5, -1e-30, -0.0, 0.0, 1e-30, 1.0, 1.0000001, 3e38]


def arrays_of(values, dtype):
    return st.lists(st.sampled_from(values), min_size=SIZE, max_size=SIZE).map(dtype)


floats, finite = (
    arrays_of([*FINITE, -np.inf, np.inf, np.nan], np.float32),
    arrays_of(FINITE, np.float32),
)
masks = arrays_of([False, True], np.array)


@functools.cache
def program(function, *static):
    return compiled(function, static_argnums=static)


def call(way, function, *arguments, static=()):
    with backend.pretending(WAYS[way]):
        return jax.device_get(program(function, *static)(*arguments))


@pytest.mark.parametrize("way", WAYS)
@given(masks, floats, floats)
def test_ranks_are_a_permutation_even_with_ties_and_nan(way, mask, a, b):
    expected = np.lexsort([np.where(np.isnan(key), np.inf, key) for key in (b, a, mask)])
    np.testing.assert_array_equal(call(way, ordering.ranks, mask, a, b), np.argsort(expected))
    np.testing.assert_array_equal(
        call(way, ordering.first, 5, mask, a, b, static=[0]), expected[:5]
    )


@pytest.mark.parametrize("way", WAYS)
def test_float64_keys_keep_their_precision(way):
    with jax.enable_x64(True):
        assert call(way, ordering.ranks, np.array([1 + 1e-12, 1, -1, -1 - 1e-12])).tolist() == [
            3,
            2,
            1,
            0,
        ]


@pytest.mark.parametrize("way", WAYS)
@given(finite, arrays_of([0.0, np.inf], np.float32))
def test_all_but_the_first_of_equal_rows_are_repeats(way, a, b):
    rows = list(zip(a, b, strict=True))
    expected = [row in rows[:k] for k, row in enumerate(rows)]
    assert call(way, ordering.repeated, [a, b]).tolist() == expected


@pytest.mark.parametrize("way", WAYS)
@given(finite, masks)
def test_neighbours_and_the_nth_lowest_are_those_among_the_members(way, values, members):
    order = np.flatnonzero(members)[np.argsort(values[members], kind="stable")]
    ascending = np.concatenate([[-np.inf], values[order], [np.inf] * 5])
    below, above = call(way, ordering.neighbours, values, members)
    np.testing.assert_array_equal(below[order], ascending[: len(order)])
    np.testing.assert_array_equal(above[order], ascending[2 : len(order) + 2])
    found = call(way, ordering.below_nth, values, members, 4, static=[2])
    np.testing.assert_array_equal(found[members], values[members] < ascending[4])


@given(st.integers(0, 10**6), st.sampled_from([1e-20, 1, 1e20]))
def test_a_gpus_mean_of_rows_is_numpys_and_the_same_in_any_order(seed, scale):
    random = np.random.default_rng(seed)
    values = np.float32(random.exponential(scale, (120, 3)) * [1, 1, 0])
    found = call("pairs on a GPU", mean_of_rows, values)
    np.testing.assert_allclose(found, values.mean(axis=0, dtype=float), rtol=1e-5)
    np.testing.assert_array_equal(
        call("pairs on a GPU", mean_of_rows, random.permutation(values)), found
    )
