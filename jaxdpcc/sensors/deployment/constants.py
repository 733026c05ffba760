"""The numbers of the sensing model.

exp, tan, pow and atan2 would take most of an evaluation's time, so polynomials stand for them. Each
interpolates its function at Chebyshev's points, and a test holds it against that function.
"""

from jaxdpcc.core.formulas import f32


def _coefficients(*highest_first: float) -> tuple[f32, ...]:
    return tuple(map(f32, highest_first))


# Detection ends at this multiple of the range and of the half angles, and not quite at 2, because
# the S-curve is under 3e-7 from there on.
REACH = 1.79
VERTICAL_PER_HORIZONTAL = 4 / 3
# Stretches the S-curve's span, from 1.5 to REACH, over [-1, 1], where float32 sums it accurately.
S_CURVE_STRETCH = f32(6.8965516)

# Evidence is -log(1 - p/2), which adds up over sensors. It is counted in units of 2^-20.
UNIT = 1 << 20
THRESHOLD = 626876  # a cell is covered above -log(0.55)
OWN_CELL = 726817  # log(2), for p = 1
# Floats from 8 to 16 are one unit apart, so adding this rounds to units.
ROUNDER = f32(12)

# A viewshed is cut into blocks of so many cells, and indexed by so many bins of bearing.
BLOCK_BITS = 4
BLOCK_CELLS = 1 << BLOCK_BITS
BEARING_BINS = 120
OUT_OF_REACH = f32(1e9)  # the distance of padding, and of a hidden cell

# g(t) = exp(tan(pi/2 (t^3.6 - 1))) / 2, with t from 0.42 to 1 as x runs from -1 to 1.
S_CURVE = _coefficients(
    *(-0.007777441, 0.012582198, 0.028199166, -0.04639374, -0.01629964, 0.07724283, -0.0373216),
    *(-0.028339041, 0.105919905, -0.031710297, -0.049089916, 0.20093183, 0.22636864, 0.06568639),
)
# atan(r) / r in degrees, for x = r^2 from 0 to 1.
ARCTAN_OVER_RATIO = _coefficients(
    0.4382184, -2.0832992, 4.762795, -7.7050586, 11.38584, -19.094208, 57.295734
)
# -log(1 - x/2) / x, for x from 0 to 1.
EVIDENCE_OVER_CHANCE = _coefficients(
    0.007574502, -0.009481146, 0.015797805, 0.011993985, 0.042301495, 0.12495936, 0.5000004
)
