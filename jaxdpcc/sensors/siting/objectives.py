"""The objectives of siting. JAX and the annealing kernel both use these formulas."""

from jaxdpcc.core.formulas import Numbers, as_f32, as_i32, fused, greater, i32, kernel_code


@kernel_code
def weight_of(cells: Numbers, worth: Numbers, digits: Numbers) -> Numbers:
    """Return the weight of so many cells in each binary digit of the weights."""
    weight = as_f32(cells[0]) * worth[0]
    for digit in range(1, digits):
        weight = fused(as_f32(cells[digit]), worth[digit], weight)
    return weight


@kernel_code
def is_too_near(east: Numbers, south: Numbers, squared_spacing: Numbers) -> Numbers:
    """Tell whether two sites that are so far apart break the spacing."""
    return fused(east, east, south * south) < squared_spacing


@kernel_code
def too_many(others: Numbers, per_site: Numbers) -> Numbers:
    """Return by how many a site is overfull when a sensor joins so many others there."""
    return greater(as_i32(others + 1 - per_site), i32(0))


@kernel_code
def cut_off(placed: Numbers, fixed: Numbers, joined: Numbers) -> Numbers:
    """Return how many nodes are cut off. `fixed` counts the existing sensors and the gateway, and
    `joined` the gateway's component, or else the largest."""
    return greater(as_i32(placed + fixed - joined), i32(0))
