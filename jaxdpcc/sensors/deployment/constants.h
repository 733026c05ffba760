// The numbers of the sensing model. constants.py reads this file, so Python and C++ share them.
//
// exp, tan, pow and atan2 would take most of an evaluation's time, so polynomials stand for them.
// Each interpolates its function at Chebyshev's points, and a test holds it
// against that function.
#pragma once

#include "kernels/lanes.h"

// Detection ends at this multiple of the range and of the half angles, and not quite at 2,
// because the S-curve is under 3e-7 from there on.
constexpr float REACH = 1.79;
// Stretches the S-curve's span, from 1.5 to REACH, over [-1, 1], where float32 sums it accurately.
constexpr float S_CURVE_STRETCH = 6.8965516;

// Evidence is -log(1 - p/2), which adds up over sensors. It is counted in units of 2^-20.
constexpr int UNIT = 1048576;
constexpr int THRESHOLD = 626876;  // a cell is covered above -log(0.55)
constexpr int OWN_CELL = 726817;   // log(2), for p = 1
// Floats from 8 to 16 are one unit apart, so adding this rounds to units.
constexpr float ROUNDER = 12;

// A viewshed is cut into blocks of so many cells, and indexed by so many bins of bearing.
constexpr int BLOCK_CELLS = 16;
constexpr int BEARING_BINS = 120;
constexpr float OUT_OF_REACH = 1e9;  // the distance of padding, and of a hidden cell

// g(t) = exp(tan(pi/2 (t^3.6 - 1))) / 2, with t from 0.42 to 1 as x runs from -1 to 1.
INLINE float s_curve(float x) {
    return horner(x, -0.007777441f, 0.012582198f, 0.028199166f, -0.04639374f, -0.01629964f,
                  0.07724283f, -0.0373216f, -0.028339041f, 0.105919905f, -0.031710297f,
                  -0.049089916f, 0.20093183f, 0.22636864f, 0.06568639f);
}

// atan(r) / r in degrees, for x = r^2 from 0 to 1.
INLINE float arctan_over_ratio(float x) {
    return horner(x, 0.4382184f, -2.0832992f, 4.762795f, -7.7050586f, 11.38584f, -19.094208f,
                  57.295734f);
}

// -log(1 - x/2) / x, for x from 0 to 1.
INLINE float evidence_over_chance(float x) {
    return horner(x, 0.007574502f, -0.009481146f, 0.015797805f, 0.011993985f, 0.042301495f,
                  0.12495936f, 0.5000004f);
}
