"""How many solutions a user's function gets at once.

XLA may order a function's sums by the size of its batch, and the last bits would then depend on
the number of ranks. So a function's values are defined as those in blocks of one standard size.
Another size, wider to fill a GPU or narrower to fit a rank's share, is used only if it gives the
same bits on a sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxdpcc.core import backend
from jaxdpcc.core.arrays import map_blocks, with_runs_as_rows
from jaxdpcc.core.messages import RunWarning, warn

STANDARD = 8
SAMPLE_ROWS = 24


@dataclass(frozen=True)
class Batching:
    batch: int | None  # the user's standard size, which is then also the widest
    runs: int = 1  # so many runs share the device, under vmap
    shares: bool = False  # whether the rows are a rank's share, which is seldom whole blocks
    _verdicts: dict[Any, bool] = field(default_factory=dict, compare=False)

    def map(
        self,
        function: Callable[..., Any],
        data: Any,
        rows: tuple[Any, ...],
        sample: tuple[Any, ...],
        fitting: int = 0,
    ) -> Any:
        """`function(data, *row)` for each row. `sample` has data and rows that are not traced.
        `fitting` rows are known to fit a run's memory."""

        def in_blocks(*given: Any) -> Any:
            (*rows, data), total = given, len(given[0])
            size, rest = self._sizes(function, total, fitting, sample)
            if not rest:
                return _in_blocks(function, data, rows, size)
            last = _in_blocks(function, data, [a[-rest:] for a in rows], rest)
            if rest == total:
                return last
            whole = _in_blocks(function, data, [a[:-rest] for a in rows], size)
            return jax.tree.map(lambda *parts: lax.concatenate(parts, 0), whole, last)

        return (with_runs_as_rows(in_blocks, len(rows)) if self.runs > 1 else in_blocks)(
            *rows, data
        )

    def _agrees(self, function: Callable[..., Any], size: int, sample: tuple[Any, ...]) -> bool:
        standard = self.batch or STANDARD
        key = (function.__name__, size, standard, backend.current())
        if key not in self._verdicts:
            self._verdicts[key] = _same_bits(function, sample, size, standard)
        return self._verdicts[key]

    def _sizes(
        self, function: Callable[..., Any], rows: int, fitting: int, sample: tuple[Any, ...]
    ) -> tuple[int, int]:
        """Of the blocks, and of a narrower last one; 0 if that is padded instead."""
        size = self._size(function, rows, fitting, sample)
        rest = rows % size
        # Another size compiles the function again, so only ranks are spared their padding.
        narrower = self.shares and rest and size == STANDARD
        return size, rest if narrower and self._agrees(function, rest, sample) else 0

    def _size(
        self, function: Callable[..., Any], rows: int, fitting: int, sample: tuple[Any, ...]
    ) -> int:
        device, standard = backend.current(), self.batch or STANDARD
        usual = self.batch or device.function_batch
        widths = [usual]
        if device.wide and not self.batch:
            widths = [self.runs * max(fitting, usual), self.runs * usual]
        if widths == [standard] and 2 * rows >= standard:
            return standard
        for widest in widths:
            size = -(-rows // -(-rows // widest))
            if self._agrees(function, size, sample):
                return size
        if size > standard:
            warn(
                RunWarning,
                f"The function rounds differently in larger batches, so it gets {standard} "
                "solutions at a time, which is slow on a GPU. Set problem.batch (in Python, "
                "batch=) to about a rank's evaluations in a generation.",
            )
        return standard


def _in_blocks(function: Callable[..., Any], data: Any, rows: list[Any], size: int) -> Any:
    # A single block is no loop, and XLA would fuse the function with whatever is around it.
    apart = lax.optimization_barrier if len(rows[0]) <= size and size != STANDARD else lambda a: a
    return apart(
        map_blocks(lambda block: jax.vmap(partial(function, data))(*block), apart(rows), size)
    )


def _same_bits(function: Callable[..., Any], sample: tuple[Any, ...], *sizes: int) -> bool:
    def values(size: int) -> list[np.ndarray]:
        rows = [np.resize(a, (max(size, SAMPLE_ROWS), *a.shape[1:])) for a in sample[1:]]
        # Compiled ahead, so that it runs at once although a step is being traced.
        program = jax.jit(
            partial(_in_blocks, function, size=size), compiler_options=backend.options()
        )
        found = jax.tree.leaves(program.lower(sample[0], rows).compile()(sample[0], rows))
        return [np.asarray(array) for array in found]

    def agree(a: np.ndarray, b: np.ndarray) -> bool:
        longer, shorter = (a, b) if len(a) > len(b) else (b, a)
        repeated = np.resize(shorter[:SAMPLE_ROWS], longer.shape)
        return np.array_equal(longer, repeated, equal_nan=True)

    return all(map(agree, *map(values, sizes)))
