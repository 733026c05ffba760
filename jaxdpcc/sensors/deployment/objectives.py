"""The objectives of the paper's problem. JAX and the annealing kernel both use these formulas."""

from typing import NamedTuple

from jaxdpcc.core.formulas import Numbers, as_f32, as_i32, f32, kernel_code, product


class Counts(NamedTuple):
    """The integers from which a layout's objectives follow."""

    covered: Numbers
    cost: Numbers  # in units of 2^-20
    members: Numbers  # of the network's largest component
    deviation: Numbers  # the sum of their `deviation`, as in link_formulas.py


@kernel_code
def scores(
    counts: Counts, targets: Numbers, sensors: Numbers, per_cost: Numbers
) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Return the uncovered share, the nonuniformity, the cost and the violation."""
    return (
        # XLA would make this product of a division by a number that a whole batch shares.
        product(as_f32(as_i32(targets - counts.covered)), f32(1) / as_f32(targets)),
        as_f32(counts.deviation) / as_f32(as_i32(counts.members * counts.members * sensors)),
        product(as_f32(counts.cost), per_cost),
        as_f32(as_i32(sensors - counts.members)),
    )
