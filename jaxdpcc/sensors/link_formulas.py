"""The formulas of links by distance. JAX and the annealing kernel both use them."""

from jaxdpcc.core.formulas import Numbers, as_i32, fused, kernel_code


@kernel_code
def squared_distance(east: Numbers, south: Numbers, up: Numbers) -> Numbers:
    """Two sensors are linked if this is under the square of both radio ranges."""
    return fused(up, up, fused(east, east, south * south))


@kernel_code
def deviation(degree: Numbers, members: Numbers, total_degree: Numbers) -> Numbers:
    """Return a degree's distance from its component's mean, times the component's size."""
    return as_i32(abs(as_i32(degree * members - total_degree)))
