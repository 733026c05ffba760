"""A walker's random numbers: a `Stream` of operators/draws.py, read one number after another."""

from typing import TypeAlias

from jaxdpcc.annealing.lanes import Table
from jaxdpcc.core.formulas import (
    bits_of,
    f32,
    float_of,
    fused,
    greater,
    horner,
    i32,
    kernel_code,
    mixed,
    product,
    u32,
    u64,
)

# A private table that holds a counter and a key.
Random: TypeAlias = Table[u32]
COUNTER, KEY = 0, 1

_FRACTION_BITS, _EXPONENT_BIAS = 23, 127
_LOG_2 = f32(0.693147)
# log(1 + x) / x, for x from 0 to 1.
_LOG_OVER_X = f32(0.114485), f32(-0.408414), f32(0.987454)


@kernel_code
def bits(random: Random) -> u32:
    counter = random[COUNTER]
    random[COUNTER] = counter + u32(1)
    return mixed(u32(mixed(counter) ^ random[KEY]))


@kernel_code
def below(random: Random, limit: i32) -> i32:
    """Draw an integer from 0 to limit - 1."""
    return i32(u64(bits(random)) * u64(u32(limit)) >> u64(32))


@kernel_code
def uniform(random: Random) -> f32:
    """Draw a number strictly between 0 and 1."""
    return product(f32(i32(bits(random) >> u32(8) | u32(1))), f32(2.0**-24))


@kernel_code
def mostly_small(random: Random) -> f32:
    """Draw a number between -1 and 1, whose size spans several scales."""
    centred = fused(f32(2), uniform(random), f32(-1))
    return centred * abs(centred)


@kernel_code
def exponential(random: Random) -> f32:
    """Draw -log(uniform), to within 0.001. A library's logarithm would differ between devices."""
    number = bits_of(uniform(random))
    exponent = f32(i32((number >> _FRACTION_BITS) - _EXPONENT_BIAS))
    fraction = float_of(i32(number & (1 << _FRACTION_BITS) - 1 | bits_of(f32(1)))) - f32(1)
    return greater(-fused(exponent, _LOG_2, fraction * horner(fraction, _LOG_OVER_X)), f32(0))
