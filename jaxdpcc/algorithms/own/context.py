"""What a user's own part is told of its run, and how an edit of such a part is noticed."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdpcc.core import backend, digests, jaxprs
from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.core.parts import Part
from jaxdpcc.operators.draws import Stream
from jaxdpcc.problems.space import Space


@dataclass(frozen=True)
class Context:
    """What your own variation or algorithm may know of its run.

    Attributes:
        lower: each variable's least value.
        upper: each variable's greatest value.
        integer: for each variable, whether it is rounded before it is scored.
        n_objectives: how many objectives a solution has.
        population: the setting of that name.
        progress: the share of the run's generations that is done, this one included.
    """

    lower: Array
    upper: Array
    integer: Array
    n_objectives: int
    population: int
    progress: Array


def context_of(space: Space, population: int, progress: Any) -> Context:
    integer = jnp.zeros(space.n_variables, bool) if space.integer is None else space.integer
    lower, upper, progress = (
        jnp.asarray(a, space.lower.dtype) for a in (space.lower, space.upper, progress)
    )
    return Context(lower, upper, integer, space.n_objectives, population, progress)


def key_of(stream: Stream) -> Array:
    return jax.random.wrap_key_data(jnp.stack(stream, axis=-1), impl="threefry2x32")


def digested(part: Part, use: Callable[..., Any], space: Space, population: int) -> Part:
    """Return the part with a digest of what `use(part, stream, context)` computes.

    So an edit counts whether it is in the part, in what that calls, or in the data that it reads.
    """

    def trial(space: Space, stream: Stream, progress: Array) -> Any:
        return use(part, stream, context_of(space, population, progress))

    stream = Stream(*np.zeros(2, np.uint32))
    try:
        with backend.pretending(backend.CPU):  # so that a checkpoint resumes on any device
            traced = jax.make_jaxpr(trial)(space.replace(reference_point=None), stream, 0.0)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot trace {part.name} ({one_line(error)}). Use jax.numpy and jax.random in "
            "place of numpy, and jnp.where in place of `if`."
        ) from error
    digest = jaxprs.digest(traced)
    if not jaxprs.calls_back(traced):
        return replace(part, digest=digest)
    return replace(part, digest=digest + digests.of_code(part.code), caller=uuid.uuid4().hex)
