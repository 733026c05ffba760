"""A base class for objects that cross `jit` as arguments."""

import copy
from typing import Any, ClassVar, Self

import jax


class PyTreeNode:
    """Attributes named in `arrays` are traced; all others are static and must be hashable.

    Tables therefore reach a compiled program as arguments, not as constants, and two objects
    of one shape share that program.
    """

    arrays: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def replace(self, **attributes: Any) -> Self:
        node = copy.copy(self)
        vars(node).update(attributes)
        return node

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        static = tuple(sorted(item for item in vars(self).items() if item[0] not in self.arrays))
        return [getattr(self, name) for name in self.arrays], static

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        node = object.__new__(cls)
        vars(node).update(static, **dict(zip(cls.arrays, leaves, strict=True)))
        return node
