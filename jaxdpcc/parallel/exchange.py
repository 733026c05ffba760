"""The von Neumann exchange: each island receives the population of one of its four neighbours.

The torus is closed with a twist, each row running on into the next, so that any number of
islands fits it. Messages are fixed when the step is traced, and run in rounds in which a rank
sends at most one and receives at most one.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.arrays import take
from jaxdpcc.core.population import Population
from jaxdpcc.parallel.allocation import Allocation

DIRECTIONS = 4


class Message(NamedTuple):
    sender: int
    receiver: int
    islands: tuple[int, ...]


def senders(n_islands: int) -> np.ndarray:
    """[direction, island]: whose population arrives when all send east, west, south or north."""
    row = round(n_islands**0.5)
    return (np.arange(n_islands) - np.array([[1], [-1], [row], [-row]])) % n_islands


def schedule(allocation: Allocation, direction: int) -> list[list[Message]]:
    """The rounds of messages between ranks for one direction."""
    wanted = defaultdict(list)
    for island, source in enumerate(senders(len(allocation.islands))[direction]):
        holders = allocation.teams[source]
        for member, receiver in enumerate(allocation.teams[island]):
            if receiver not in holders:
                wanted[holders[member % len(holders)], receiver].append(int(source))
    rounds: list[list[Message]] = []
    for (sender, receiver), islands in wanted.items():
        free = (r for r in rounds if all(m.sender != sender and m.receiver != receiver for m in r))
        if (slot := next(free, None)) is None:
            rounds.append(slot := [])
        slot.append(Message(sender, receiver, tuple(islands)))
    return rounds


@jax.named_scope("exchange")
def exchange(
    local: Population, direction: Array, allocation: Allocation, comm: Communicator
) -> Population:
    """For each of this rank's islands, the population that its neighbour sends."""
    mine = allocation.islands_of(comm.rank)
    sources = senders(len(allocation.islands))[:, mine]
    if comm.size == 1:
        return local.pick(take(sources.astype(np.int32), direction))

    def travel(heading: int, packed: Array) -> Array:
        known = {island: packed[slot] for slot, island in enumerate(mine)}
        for messages in schedule(allocation, heading):
            out = next((m for m in messages if m.sender == comm.rank), None)
            back = next((m for m in messages if m.receiver == comm.rank), None)
            if out or back:
                token = jnp.zeros(1, packed.dtype)
                arrived = comm.sendrecv(
                    jnp.stack([known[island] for island in out.islands]) if out else token,
                    out.receiver if out else None,
                    packed[: len(back.islands)] if back else token,
                    back.sender if back else None,
                )
                known.update(zip(back.islands if back else (), arrived, strict=False))
        return jnp.stack([known[source] for source in sources[heading]])

    branches = [partial(travel, heading) for heading in range(DIRECTIONS)]
    received = lax.switch(direction, branches, local.packed())
    return Population.unpacked(received, local.variables.shape[-1])


def gather_islands(local: Array, allocation: Allocation, comm: Communicator) -> Array:
    """Inside compiled code: an array with a row for each local island, for all islands."""
    if comm.size == 1:
        return local
    held = [allocation.islands_of(rank) for rank in range(comm.size)]
    most = max(map(len, held))
    padded = jnp.pad(local, [(0, most - len(local))] + [(0, 0)] * (local.ndim - 1))
    slots = [team[0] * most + held[team[0]].index(i) for i, team in enumerate(allocation.teams)]
    return comm.allgather(padded).reshape(-1, *local.shape[1:])[np.array(slots)]
