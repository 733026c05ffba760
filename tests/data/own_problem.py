"""A user's own problem, with many ties, and with hooks for the tests of faults."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxdpcc import operators

RANK = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK", "0")
if RANK in os.environ.get("OWN_FAILS_ON", "").split(","):
    raise RuntimeError("no licence")
if "OWN_PIDS" in os.environ:
    Path(os.environ["OWN_PIDS"], str(os.getpid())).touch()


@jax.custom_batching.custom_vmap
def tallied(x):
    return x


@tallied.def_vmap
def tally(size, batched, x):
    """Each rank's file grows by a byte for each solution that it evaluates."""

    def note(_):
        with Path(os.environ["OWN_TALLY"], RANK).open("ab") as file:
            file.write(bytes(size))

    jax.debug.callback(note, x)
    return x, batched[0]


def objectives(x):
    x = tallied(x) if "OWN_TALLY" in os.environ else x
    g = 1 + jnp.sin(x[1:] * 3).mean() + float(os.environ.get("OWN_SHIFT", 0))
    return jnp.round(x[0] * 50) / 50, g - jnp.sqrt(x[0] * g)


def violation(x):
    return 0.1 - x[0]


def simulator(x):
    """Outside JAX. Each rank may write down its points."""
    if "OWN_POINTS" in os.environ:
        with Path(os.environ["OWN_POINTS"], RANK).open("a") as file:
            file.writelines(f"{hash(tuple(row))}\n" for row in x.tolist())
    return [x[:, 0] + x[:, 1:].mean(axis=1), 1 - x[:, 0]]


def random_groups(problem):
    """Every process would draw other groups, were it asked."""
    scores = problem.evaluate(np.eye(40)[:7]).objectives
    seed = int(RANK) + int(100 * scores.sum())
    return np.array_split(np.random.default_rng(seed).permutation(40), 2)


def blend(key, target, mates, group, context):
    weights = jax.random.normal(key, (4, 1)) * 0.3
    return jnp.where(group, target + (weights * (mates - target)).sum(axis=0), target)


class Blending:
    def init(self, key, population, context):
        return population

    def ask(self, key, state, context):
        x = state.variables
        return x + 0.1 * jax.random.normal(key, x.shape) * (x[::-1] - x), state

    def tell(self, key, state, offspring, context):
        return operators.survivors(offspring.join(state), context.population)
