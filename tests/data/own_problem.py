"""A user's own problem, with many ties, and with hooks for the tests of faults."""

import os
from pathlib import Path

import jax.numpy as jnp

if os.environ.get("PMI_RANK", "0") in os.environ.get("OWN_FAILS_ON", "").split(","):
    raise RuntimeError("no licence")
if "OWN_PIDS" in os.environ:
    Path(os.environ["OWN_PIDS"], str(os.getpid())).touch()


def objectives(x):
    g = 1 + jnp.sin(x[1:] * 3).mean() + float(os.environ.get("OWN_SHIFT", 0))
    return jnp.round(x[0] * 50) / 50, g - jnp.sqrt(x[0] * g)


def violation(x):
    return 0.1 - x[0]
