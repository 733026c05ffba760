"""A traced program, cut at its questions into stages that the host runs one after another.

This is what turns an optimiser's `step` into asking and telling. The step is traced with a
`StandIn` for its problem. Whatever lies between two questions is compiled as one stage. A loop or
a branch with a question in it is run by the host. Stages hand values on through numbered slots.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count, groupby
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.extend.core import Literal

from jaxdpcc.core.jaxprs import bodies
from jaxdpcc.problems.stand_in import QUESTION

Slots = tuple[int, ...]
# From a question's method and its arrays to the answer's.
Answer = Callable[[str, list[np.ndarray]], Sequence[Any]]


class _Stage(NamedTuple):
    given: Slots
    found: Slots
    program: int


class _Question(NamedTuple):
    given: Slots
    found: Slots
    method: str


class _Block(NamedTuple):
    """The steps of a function, and where it takes its arguments from and leaves its results."""

    arguments: Slots
    steps: list[Any]
    results: Slots
    spent: list[Slots]  # for each step, what nothing needs after it


class _Branch(NamedTuple):
    given: Slots  # the first chooses the block
    found: Slots
    blocks: list[_Block]


class _Loop(NamedTuple):
    given: Slots  # the last are replaced by the results of each turn
    found: Slots
    block: _Block
    times: int


class Staged(NamedTuple):
    main: _Block
    constants: dict[int, np.ndarray]
    programs: list[Any]

    def __call__(self, answer: Answer, arguments: list[Any]) -> list[Any]:
        return self._run(self.main, answer, arguments)

    def _run(self, block: _Block, answer: Answer, arguments: Sequence[Any]) -> list[Any]:
        values: dict[int, Any] = self.constants | dict(zip(block.arguments, arguments, strict=True))
        for step, spent in zip(block.steps, block.spent, strict=True):
            given = [values[slot] for slot in step.given]
            if isinstance(step, _Stage):
                found = self.programs[step.program](*given)
            elif isinstance(step, _Question):
                found = answer(step.method, list(map(np.asarray, given)))
            elif isinstance(step, _Branch):
                found = self._run(step.blocks[int(given[0])], answer, given[1:])
            else:
                fixed, found = given[: -len(step.found)], given[-len(step.found) :]
                for _ in range(step.times):
                    found = self._run(step.block, answer, [*fixed, *found])
            values.update(zip(step.found, found, strict=True))
            for slot in spent:
                del values[slot]
        return [values[slot] for slot in block.results]


def staged(function: Callable[..., Any], arguments: list[Any], options: dict[str, Any]) -> Staged:
    """For a function from arrays to a list of arrays."""
    cutter = _Cutter(function.__name__)
    main = cutter.block(jax.make_jaxpr(function)(*arguments))
    # XLA compiles one stage while Python lowers the next.
    with ThreadPoolExecutor(2) as pool:
        programs = []
        for stage, shapes, sends in cutter.stages:
            jitted = jax.jit(stage, compiler_options=options)
            # Only `jit` itself hands on the token that keeps messages between ranks in order.
            programs.append((pool.submit(jitted.lower(*shapes).compile), sends and jitted))
    return Staged(main, cutter.constants, [jitted or ahead.result() for ahead, jitted in programs])


def _asks(equation: Any) -> bool:
    inner = (each for body in bodies(equation) for each in body.eqns)
    return equation.primitive is QUESTION or any(map(_asks, inner))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


class _Cutter:
    def __init__(self, name: str) -> None:
        self._name, self._numbers = name, count()
        self._slots: dict[Any, int] = defaultdict(self._numbers.__next__)
        self.constants: dict[int, np.ndarray] = {}
        self.stages: list[Any] = []  # a function, its arguments' shapes, and whether it has effects

    def block(self, traced: Any) -> _Block:
        """From the end backwards, so that what nothing needs is left out."""
        jaxpr, steps = traced.jaxpr, []
        self.constants |= zip(
            self._at(jaxpr.constvars), map(np.asarray, traced.consts), strict=True
        )
        needed = set(_variables(jaxpr.outvars))
        for asks, group in groupby(reversed(jaxpr.eqns), _asks):
            if not asks:
                steps += self._stage(jaxpr, group, needed)
                continue
            for equation in group:
                needed.update(_variables(equation.invars))
                steps.append(self._on_host(equation))
        results, spent = self._at(jaxpr.outvars), []
        read = set(results)
        for step in steps:
            spent.append(tuple({*step.given, *step.found} - read))
            read.update(step.given)
        return _Block(self._at(jaxpr.invars), steps[::-1], results, spent[::-1])

    def _on_host(self, equation: Any) -> Any:
        slots, params = (self._at(equation.invars), self._at(equation.outvars)), equation.params
        if equation.primitive is QUESTION:
            return _Question(*slots, params["method"])
        blocks = list(map(self.block, bodies(equation)))
        if equation.primitive.name == "cond":
            return _Branch(*slots, blocks)
        shapes = [[v.aval.shape for v in own.invars] for own in (equation, params["jaxpr"].jaxpr)]
        assert shapes[0] == shapes[1], "a loop with a question must be an arrays.repeat"
        return _Loop(*slots, blocks[0], params["length"])

    def _stage(self, jaxpr: Any, backwards: Iterator[Any], needed: set[Any]) -> list[_Stage]:
        later, equations = set(needed), []
        for equation in backwards:
            if equation.effects or needed.intersection(equation.outvars):
                needed.update(_variables(equation.invars))
                equations.append(equation)
        equations.reverse()
        made = dict.fromkeys(v for equation in equations for v in equation.outvars)
        read = dict.fromkeys(v for e in equations for v in _variables(e.invars) if v not in made)
        fixed = [v for v in read if self._slots[v] in self.constants]
        given, found = [v for v in read if v not in set(fixed)], [v for v in made if v in later]
        part = jaxpr.replace(
            constvars=fixed,
            invars=given,
            outvars=found,
            eqns=equations,
            debug_info=jaxpr.debug_info.with_unknown_names(),
        )

        def stage(*values: Any) -> Any:
            return jax.core.eval_jaxpr(part, [self.constants[k] for k in self._at(fixed)], *values)

        if not equations:
            return []
        stage.__name__ = f"stage_of_{self._name}"
        shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in given]
        self.stages.append((stage, shapes, any(equation.effects for equation in equations)))
        return [_Stage(self._at(given), self._at(found), len(self.stages) - 1)]

    def _at(self, atoms: Sequence[Any]) -> Slots:
        def slot(atom: Any) -> int:
            if not isinstance(atom, Literal):
                return self._slots[atom]
            number, aval = next(self._numbers), cast(Any, atom.aval)
            self.constants[number] = np.asarray(atom.val, aval.dtype)
            return number

        return tuple(map(slot, atoms))
