"""Gradient ascent on azimuth and tilt, over a smooth form of the coverage.

The smooth form replaces each cell's test against the threshold with a sigmoid.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxdpcc.core.arrays import add_at, count, indices, take
from jaxdpcc.sensors.deployment import sensing
from jaxdpcc.sensors.deployment.constants import OWN_CELL, THRESHOLD, UNIT
from jaxdpcc.sensors.deployment.coverage import Coverage, Poses
from jaxdpcc.sensors.deployment.viewsheds import blocks_in

# The sigmoid's width, in evidence, narrows from the first to the last step.
_FIRST_WIDTH, _LAST_WIDTH = 0.12, 0.03
_FIRST_STEP_DEG = 1.0


def smooth_coverage(coverage: Coverage, poses: Poses, width: Array | float) -> tuple[Array, Array]:
    """One layout's smooth count of covered cells, and the exact count."""
    viewsheds, n_sensors = coverage.viewsheds, len(poses.cell)
    sectors = viewsheds.sector(
        poses.cell, lax.stop_gradient(poses.azimuth), coverage.sensors["spread"]
    )
    block = blocks_in(sectors, coverage.longest).ravel()
    sensor, cell, azimuth, tilt = (
        jnp.repeat(array, coverage.longest) for array in (indices(n_sensors), *poses)
    )
    lines = coverage.sight_lines(block, cell, sensor)
    chance = coverage.chance(lines, sensor, azimuth, tilt)
    evidence = sensing.evidence(chance, 0)
    # The field is summed in integers, as everywhere; the chain rule then goes through `slope`.
    field = add_at(jnp.zeros(len(coverage.heights), jnp.int32), poses.cell, OWN_CELL)
    field = add_at(field, lines.target, sensing.evidence_units(lax.stop_gradient(chance)))
    soft = jax.nn.sigmoid((field - THRESHOLD).astype(jnp.float32) / (UNIT * width))
    soft = jnp.where(coverage.targets, soft, 0)
    slope = take(soft * (1 - soft) / width, lines.target)
    value = soft.sum() + (slope * (evidence - lax.stop_gradient(evidence))).sum()
    return value, count((field > THRESHOLD) & coverage.targets)


def improve_aim(coverage: Coverage, poses: Poses, steps: int) -> tuple[Array, Array]:
    """The azimuths and tilts that covered most among `steps` Adam iterates, the start included."""
    import optax

    adam = optax.adam(optax.cosine_decay_schedule(_FIRST_STEP_DEG, steps, alpha=0.1))

    def loss(aim: Array, width: Array) -> tuple[Array, Array]:
        smooth, exact = smooth_coverage(coverage, Poses(poses.cell, aim[0], aim[1]), width)
        return -smooth, exact

    def descend(carry: tuple, width: Array) -> tuple[tuple, None]:
        aim, moments, best, most = carry
        gradient, exact = jax.grad(loss, has_aux=True)(aim, width)
        best, most = jnp.where(exact >= most, aim, best), jnp.maximum(exact, most)
        update, moments = adam.update(gradient, moments)
        azimuth, tilt = aim + update.astype(aim.dtype)
        azimuth = jnp.where(azimuth < 0, azimuth + 360, azimuth)
        aim = jnp.stack(
            [jnp.where(azimuth >= 360, azimuth - 360, azimuth), jnp.clip(tilt, -90, 90)]
        )
        return (aim, moments, best, most), None

    aim = jnp.stack([poses.azimuth, poses.tilt])
    widths = jnp.geomspace(_FIRST_WIDTH, _LAST_WIDTH, steps, dtype=jnp.float32)
    (_, _, best, _), _ = lax.scan(descend, (aim, adam.init(aim), aim, jnp.int32(-1)), widths)
    return best[0], best[1]
