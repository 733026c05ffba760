"""The siting problem in plain NumPy and float64, sharing no code with the product."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
from oracle import obstacle
from scipy.sparse.csgraph import connected_components

DROP, RADIO_DROP = 0.87 / (2 * 6_371_000), 1 / (2 * 4 / 3 * 6_371_000)


def least_clearance(terrain, a, b, heights, wavelength=0.0, drop=RADIO_DROP):
    """Of the line between points so high above the cells a and b."""
    z, (down, right) = terrain.heights, np.subtract(b, a).tolist()
    run = math.hypot(right * terrain.cell_m[0], down * terrain.cell_m[1])
    start, end, steps = z[a] + heights[0], z[b] + heights[1], max(abs(down), abs(right))
    tops = z if terrain.clutter is None else z + terrain.clutter
    least, length = min(heights), math.hypot(run, end - start)
    for m in range(1, steps):
        row, column = a[0] + Fraction(down * m, steps), a[1] + Fraction(right * m, steps)
        low, high = (obstacle(tops, f(row), f(column)) for f in (math.floor, math.ceil))
        t = m / steps
        ground = low + (high - low) * float(row % 1 + column % 1) + drop * run**2 * t * (1 - t)
        fresnel = math.sqrt(wavelength * (t * length) * ((1 - t) * length) / length)
        least = np.fmin(least, start + (end - start) * t - 0.6 * fresnel - ground)
    return least, length


def loss_db(terrain, a, b, heights, mhz):
    """By the numbered steps of ITU-R P.526, section 4.5.1, and P.2108, section 3.1. Distances are
    in kilometres."""

    def edge(nu):
        return 6.9 + 20 * math.log10(math.hypot(nu - 0.1, 1) + nu - 0.1) if nu > -0.78 else 0

    clutter = 0 * terrain.heights if terrain.clutter is None else terrain.clutter
    tops, (down, right), wavelength = (
        terrain.heights + clutter,
        np.subtract(b, a).tolist(),
        299.792458 / mhz,
    )
    loss, steps = 0, max(abs(down), abs(right))
    for depth in (clutter[a] - heights[0], clutter[b] - heights[1]):
        if depth > 0:
            loss += (
                edge(0.342 * math.sqrt(mhz / 1e3 * depth * math.degrees(math.atan(depth / 27))))
                - 6.03
            )
    hts, hrs = (
        terrain.heights[p] + max(h, clutter[p]) for p, h in zip((a, b), heights, strict=True)
    )
    d = (
        max(
            math.hypot(right * terrain.cell_m[0], down * terrain.cell_m[1]), min(terrain.cell_m) / 2
        )
        / 1e3
    )
    loss += 32.4478 + 20 * math.log10(mhz * math.hypot(d, (hts - hrs) / 1e3))
    profile = []
    for m in range(1, steps):
        row, column = a[0] + Fraction(down * m, steps), a[1] + Fraction(right * m, steps)
        low, high = (obstacle(tops, f(row), f(column)) for f in (math.floor, math.ceil))
        di, h = d * m / steps, low + (high - low) * float(row % 1 + column % 1)
        profile.append((di, h + 500 * di * (d - di) / (4 / 3 * 6371)))
    if not profile:
        return loss
    if (s_tim := max((h - hts) / di for di, h in profile)) >= (hrs - hts) / d:
        s_rim = max((h - hrs) / (d - di) for di, h in profile)
        db = (hrs - hts + s_rim * d) / (s_tim + s_rim)
        profile = [(db, hts + s_tim * db)]
    nu = max(
        (h - (hts * (d - di) + hrs * di) / d) * math.sqrt(0.002 * d / (wavelength * di * (d - di)))
        for di, h in profile
    )
    return loss + edge(nu) + (1 - math.exp(-edge(nu) / 6)) * (10 + 0.02 * d)


def reaches(terrain, kind, a, b, heights):
    if kind.link_budget_db:
        return loss_db(terrain, a, b, heights, kind.frequency_mhz) <= kind.link_budget_db
    return least_clearance(terrain, a, b, heights, drop=DROP)[0] >= -3e-4


def seen(spec, sensor):
    column, row, number, azimuth, tilt, mast, _name = sensor
    kind = spec.config.sensor[int(number) - 1]
    terrain = spec.terrain
    source = (int(row), int(column))
    result = np.zeros(spec.targets.shape, bool)
    for target in map(tuple, np.argwhere(spec.targets).tolist()):
        east = (target[1] - source[1]) * terrain.cell_m[0]
        north = (source[0] - target[0]) * terrain.cell_m[1]
        run, heights = math.hypot(east, north), (mast, spec.target_height_m)
        rise = (
            terrain.heights[target]
            + heights[1]
            - DROP * run**2
            - terrain.heights[source]
            - heights[0]
        )
        aside = (
            abs((math.degrees(math.atan2(east, north)) - azimuth + 180) % 360 - 180) if run else 0
        )
        result[target] = (
            kind.inner_range_m <= math.hypot(run, rise) <= kind.range_m
            and aside <= kind.horizontal_fov_deg / 2 + 1e-6
            and abs(math.degrees(math.atan2(rise, run)) - tilt) <= kind.vertical_fov_deg / 2 + 1e-6
            and reaches(terrain, kind, source, target, heights)
        )
    return result


def seen_by(spec, layout):
    return sum((seen(spec, sensor) for sensor in (*layout, *spec.existing)), 0 * spec.targets)


def views(spec, layout):
    """From how many sites each cell is seen."""
    sites = {}
    for sensor in (*layout, *spec.existing):
        cell = int(sensor[0]), int(sensor[1])
        sites[cell] = sites.get(cell, False) | seen(spec, sensor)
    return sum(sites.values(), 0 * spec.targets)


def links(spec, layout):
    """Among the sensors, the existing ones and the gateway."""
    radio = spec.config.radio
    masts = [((int(s[1]), int(s[0])), s[5]) for s in (*layout, *spec.existing)]
    sensors = len(masts)
    if spec.gateway:
        masts.append(((int(spec.gateway[1]), int(spec.gateway[0])), radio.gateway_height_m))
    linked = np.zeros((len(masts),) * 2, bool)
    wavelength = 299_792_458 / (radio.frequency_mhz * 1e6) if radio.frequency_mhz else 0
    for (i, (a, low)), (j, (b, high)) in itertools.combinations(enumerate(masts), 2):
        least, length = least_clearance(spec.terrain, a, b, (low, high), wavelength)
        is_clear = least >= -3e-4
        if radio.link_budget_db:
            is_clear = reaches(spec.terrain, radio, a, b, (low, high))
        linked[i, j] = (is_clear and length <= radio.range_m) or (a == b and j < sensors)
    return linked


def objectives(spec, layout):
    """uncovered, price and violation."""
    config, weights = spec.config, spec.targets * (1 if spec.weights is None else spec.weights)
    needed = np.full(weights.shape, config.redundancy)
    for zone in sorted((z for z in spec.zones if z.redundancy), key=lambda z: z.redundancy):
        needed.flat[zone.cells] = zone.redundancy
    uncovered = weights[views(spec, layout) < needed].sum() / weights.sum()
    new, old = (Counter((int(s[1]), int(s[0])) for s in part) for part in (layout, spec.existing))
    paid_for = new.elements() if config.sensors_per_site == 1 else new.keys() - old.keys()
    price = sum(config.sensor[int(s[2]) - 1].price for s in layout)
    price += sum(spec.site_price[cell] for cell in paid_for)
    violation = sum(
        (a[:2] // 1 != b[:2] // 1).any()
        and math.hypot(*(a[:2] - b[:2]) * spec.terrain.cell_m) < config.spacing_m - 1e-4
        for a, b in itertools.combinations((*layout, *spec.existing), 2)
    )
    for cell, number in new.items():
        held = range(old[cell] + 1, old[cell] + number + 1)
        violation += sum(max(n - config.sensors_per_site, 0) for n in held)
    if config.radio and len(linked := links(spec, layout)):
        label = connected_components(linked, directed=False)[1]
        violation += len(label) - (
            (label == label[-1]).sum() if spec.gateway else np.bincount(label).max()
        )
    return uncovered, price, violation
