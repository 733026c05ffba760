"""How well one sensor detects one visible cell. JAX and the annealing kernel both use this."""

from typing import NamedTuple

from jaxdpcc.core.formulas import (
    Numbers,
    as_f32,
    as_i32,
    bits_of,
    f32,
    fused,
    horner,
    i32,
    kernel_code,
    product,
    root,
    where,
)
from jaxdpcc.sensors.deployment.constants import (
    ARCTAN_OVER_RATIO,
    EVIDENCE_OVER_CHANCE,
    OUT_OF_REACH,
    ROUNDER,
    S_CURVE,
    S_CURVE_STRETCH,
    VERTICAL_PER_HORIZONTAL,
)

_ROUNDER_BITS = bits_of(ROUNDER)


class Geometry(NamedTuple):
    cell_width: f32
    cell_height: f32
    target_height: f32
    curvature: f32
    run_in_cells: i32  # 1 in the published geometry


class Sensor(NamedTuple):
    per_range: f32
    per_angle: f32  # of half of the horizontal field of view
    per_tilt: f32  # of half of the vertical one
    spread: f32  # how far it reaches to either side, in degrees
    mast: f32
    level: f32  # the rank of its mast among all


def sensor_with(per_angle: Numbers, **others: Numbers) -> Sensor:
    """Return a sensor, or arrays of them, whose vertical field of view follows the horizontal."""
    return Sensor(
        per_angle=per_angle, per_tilt=per_angle * f32(1 / VERTICAL_PER_HORIZONTAL), **others
    )


class SightLine(NamedTuple):
    """From an eye to a cell. Angles are in degrees."""

    target: Numbers
    bearing: Numbers
    elevation: Numbers
    distance: Numbers


@kernel_code
def membership(u: Numbers) -> Numbers:
    """Return the model's mu: 1 up to about u = 1.2, one half at 1.5, and 0 from `REACH` on."""
    position = fused(abs(u - f32(1.5)), -S_CURVE_STRETCH, f32(1))
    tail = where(position > f32(-1), horner(position, S_CURVE), f32(0))
    return where(u <= f32(1.5), f32(1) - tail, tail)


@kernel_code
def signed_angle_deg(opposite: Numbers, adjacent: Numbers) -> Numbers:
    """Return atan2(opposite, adjacent) in degrees."""
    a, b = abs(opposite), abs(adjacent)
    steep = a > b
    ratio = where(steep, b, a) / (where(steep, a, b) + f32(1e-20))
    angle = product(ratio, horner(ratio * ratio, ARCTAN_OVER_RATIO))
    angle = where(steep, f32(90) - angle, angle)
    angle = where(adjacent < f32(0), f32(180) - angle, angle)
    return where(opposite < f32(0), -angle, angle)


@kernel_code
def sight_line(
    geometry: Geometry,
    target: Numbers,
    down: Numbers,
    across: Numbers,
    climb: Numbers,
    mast: Numbers,
    seen: Numbers,
) -> SightLine:
    """Return the line to a cell so many rows down and columns across, whose ground is `climb`
    higher than the sensor's."""
    rows, columns = as_f32(down), as_f32(across)
    east, north = product(columns, geometry.cell_width), product(-rows, geometry.cell_height)
    run_squared = fused(north, north, east * east)
    rise = fused(-geometry.curvature, run_squared, climb + (geometry.target_height - mast))
    cells_squared = fused(rows, rows, columns * columns)
    run = root(where(geometry.run_in_cells != 0, cells_squared, run_squared))
    distance = where(seen, root(fused(rise, rise, run_squared)), OUT_OF_REACH)
    return SightLine(target, signed_angle_deg(east, north), signed_angle_deg(rise, run), distance)


@kernel_code
def chance(sensor: Sensor, azimuth: Numbers, tilt: Numbers, line: SightLine) -> Numbers:
    """Return the probability that a sensor with this aim detects the end of the line."""
    turn = abs(line.bearing - azimuth)
    turn = where(turn > f32(180), abs(f32(360) - turn), turn)
    return (
        membership(product(line.distance, sensor.per_range))
        * membership(product(turn, sensor.per_angle))
        * membership(product(abs(line.elevation - tilt), sensor.per_tilt))
    )


@kernel_code
def evidence(p: Numbers, offset: Numbers) -> Numbers:
    """Return -log(1 - p/2) + offset, for a detection probability p."""
    return fused(p, horner(p, EVIDENCE_OVER_CHANCE), offset)


@kernel_code
def evidence_units(p: Numbers) -> Numbers:
    """Return the evidence in whole units of 2^-20, whose sums are exact in any order."""
    return as_i32(bits_of(evidence(p, ROUNDER)) - _ROUNDER_BITS)
