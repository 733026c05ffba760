"""What a problem offers to a local search: the exact fitness after a change to one block."""

from typing import Any, Protocol

from jax import Array
from jaxtyping import Bool, Float, Int

PROPOSAL_DRAWS = 11

Blocks = Float[Array, "blocks walkers block"]
Values = Float[Array, "walkers candidates block"]


class Incremental(Protocol):
    """For a problem whose variables are consecutive blocks of one size, and whose objectives
    lie between 0 and its reference point.

    A state is a pytree with a part for each walker. No part may depend on another. In a step, all
    walkers change the same block.
    """

    @property
    def block_size(self) -> int: ...

    @property
    def swaps(self) -> bool:
        """Whether exchanging two blocks' values makes another solution."""

    def walker_bytes(self, candidates: int) -> int:
        """About the memory for one walker with so many candidates in a step."""

    def begin(self, x: Blocks) -> Any:
        """The evaluation state of these solutions."""

    def plan(
        self,
        block: Int[Array, " steps"],
        slight: Bool[Array, " steps"],
        draws: list[Float[Array, "steps walkers candidates"]],
    ) -> Any:
        """For all steps at once, the part of their proposals that does not depend on the state.
        Where `slight`, they should stay close to their start."""

    def propose(
        self, state: Any, x: Blocks, block: Array, start: Float[Array, "walkers block"], plan: Any
    ) -> Values:
        """Values for a block, by one step's plan. Nothing may be scored here."""

    def score(self, state: Any, block: Array, values: Values) -> tuple[Any, Any]:
        """The `Fitness` with each of `values` in the block, bit for bit as `evaluate` gives it,
        and a trial for `settle`."""

    def settle(self, trial: Any, choice: Int[Array, " walkers"]) -> Any:
        """The state with the chosen candidates in place. A choice of -1 changes nothing."""
