"""Variables that a user holds as a pytree, and the search as one vector."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxdpcc.core.errors import InputError


@dataclass(frozen=True)
class VariableTree:
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, lower: Any, upper: Any) -> "VariableTree | None":
        """That of the bound with more numbers; None if both are vectors or numbers."""
        if _is_flat(lower) and _is_flat(upper):
            return None
        trees = [_with_arrays(bound) for bound in (lower, upper)]
        leaves, structure = jax.tree.flatten(
            max(
                trees,
                key=lambda tree: (sum(map(np.size, jax.tree.leaves(tree))), not _is_flat(tree)),
            )
        )
        return cls(structure, tuple(map(np.shape, leaves)))

    def spread(self, tree: Any, name: str) -> np.ndarray:
        """As a vector. One value may stand for a whole leaf or branch."""
        like = jax.tree.unflatten(self.structure, range(len(self.shapes)))
        try:
            leaves = jax.tree.leaves(jax.tree.broadcast(_with_arrays(tree), like))
            parts = [np.broadcast_to(*pair) for pair in zip(leaves, self.shapes, strict=True)]
            return np.concatenate([part.ravel() for part in parts])
        except (ValueError, TypeError):
            raise InputError(
                f"{name} does not fit the variables, which are {self._outline}. Give it that "
                "structure and those shapes, or one value."
            ) from None

    def unravelled(self, x: Any) -> Any:
        """The leading axes of `x` lead in every leaf."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        parts = zip([0, *ends], ends, self.shapes, strict=False)
        leaves = [x[..., a:b].reshape((*x.shape[:-1], *shape)) for a, b, shape in parts]
        return jax.tree.unflatten(self.structure, leaves)

    def ravelled(self, xp: Any, tree: Any) -> Any:
        """The inverse of `unravelled`."""
        try:
            leaves = [xp.asarray(leaf) for leaf in self.structure.flatten_up_to(tree)]
            rows = leaves[0].shape[: leaves[0].ndim - len(self.shapes[0])]
            if [leaf.shape for leaf in leaves] == [(*rows, *shape) for shape in self.shapes]:
                sizes = zip(leaves, map(math.prod, self.shapes), strict=True)
                return xp.concatenate([leaf.reshape(*rows, size) for leaf, size in sizes], -1)
        except (ValueError, TypeError):
            pass
        raise InputError(f"Give solutions the structure and shapes of the bounds: {self._outline}.")

    @property
    def _outline(self) -> str:
        return f"{jax.tree.unflatten(self.structure, self.shapes)!r:.200}"


def _is_flat(bound: Any) -> bool:
    leaves, structure = jax.tree.flatten(bound)
    if jax.tree_util.treedef_is_leaf(structure) and leaves:
        return np.ndim(bound) <= 1
    is_sequence = type(bound) in (list, tuple) and len(leaves) == len(bound)
    return is_sequence and jax.tree_util.all_leaves(bound) and not any(map(np.ndim, bound))


def _with_arrays(tree: Any) -> Any:
    """A list of numbers is one leaf."""
    return jax.tree.map(
        np.asarray, tree, is_leaf=lambda part: type(part) is list and _is_flat(part)
    )
