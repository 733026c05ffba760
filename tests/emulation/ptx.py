"""An interpreter of PTX for one warp, whose registers are arrays with an entry for each thread.

It knows the instructions that numba-cuda emits for our kernels, as NVIDIA's "Parallel Thread
Execution ISA" defines them, and refuses any other. Memory faults as a GPU's does, but sooner.
"""

import operator
import re
from collections import Counter, defaultdict

import numpy as np

THREADS = np.arange(32)
# An address in the shared space is an offset from here.
SHARED_START = 1024
TYPES = {"pred": np.dtype(bool), "f32": np.dtype("f4")} | {
    f"{letter}{bits}": np.dtype(f"{kind}{bits // 8}")
    for letter, kind in ("bu", "uu", "si")
    for bits in (8, 16, 32, 64)
}
COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}


def quotient(a, b):
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


FORMULAS = {
    **dict.fromkeys(("add", "add.rn"), operator.add),
    **dict.fromkeys(("sub", "sub.rn"), operator.sub),
    **dict.fromkeys(("mul", "mul.lo", "mul.rn"), operator.mul),
    **dict.fromkeys(("div", "div.rn"), quotient),
    **dict.fromkeys(("mov", "cvta.to.global"), np.copy),
    **{f"setp.{name}": compare for name, compare in COMPARISONS.items()},
    **{
        f"setp.{name}u": lambda a, b, compare=compare: compare(a, b) | np.isnan(a) | np.isnan(b)
        for name, compare in COMPARISONS.items()
    },
    **{"and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert},
    **{"neg": operator.neg, "abs": np.abs, "min": np.fmin, "max": np.fmax, "rem": np.fmod},
    **{"shl": np.left_shift, "shr": np.right_shift, "popc": np.bitwise_count, "sqrt.rn": np.sqrt},
    "rcp.rn": np.reciprocal,
    "mad.lo": lambda a, b, c: a * b + c,
    "mul.wide": lambda a, b: a.astype(f"{a.dtype.kind}{2 * a.itemsize}") * b,
    "fma.rn": lambda a, b, c: (a.astype(float) * b + c).astype("f4"),
    "selp": lambda a, b, condition: np.where(condition, a, b),
    "cvt.rmi.f32": np.floor,
    "cvt.rn.f32": lambda a: a.astype("f4"),
    "cvt.rzi.s32": lambda a: np.nan_to_num(a.astype(float)).clip(-(2**31), 2**31 - 1).astype("i4"),
    **{f"cvt.{name}": lambda a, to=to: a.astype(to) for name, to in TYPES.items()},
    # These need all threads.
    "redux.sync.add": lambda a, _all: np.full_like(a, a.sum(dtype=a.dtype)),
    "shfl.sync.bfly": lambda a, apart, *_: a[THREADS ^ apart],
    "vote.sync.ballot": lambda a, _all: np.full(32, ((a != 0) << THREADS).sum(), "u4"),
}


class Program:
    def __init__(self, ptx):
        body = re.sub(r"//.*|\.(reg|pragma) [^;]*;", "", ptx[ptx.index("{", ptx.index(".entry")) :])
        self.parameters = [TYPES[kind] for kind in re.findall(r"^\s*\.param \.(\w+)", ptx, re.M)]
        self.instructions, self.labels, self.executed = [], {}, Counter()
        statements = re.findall(r"(\$\w+):|(?:@(\S+) )?([\w.]+)\s*([^;]*);", body)
        for label, guard, name, operands in statements:
            if label:
                self.labels[label] = len(self.instructions)
            else:
                self.instructions.append(
                    (guard, name, [part.strip() for part in operands.split(",")])
                )

    def fusable_products(self):
        """The products that ptxas may fuse with a sum, which would round otherwise."""
        plain = {own[0] for _, name, own in self.instructions if name == "mul.f32"}
        sums = (own for _, name, own in self.instructions if name in ("add.f32", "sub.f32"))
        return [own for own in sums if plain & set(own[1:])]

    def launch(self, blocks, shared_bytes, arguments, arrays):
        """`arrays` are all of the global memory."""
        assert [a.dtype.itemsize for a in arguments] == [kind.itemsize for kind in self.parameters]
        for block in range(blocks):
            shared = np.random.default_rng(block).integers(256, size=shared_bytes, dtype=np.uint8)
            spaces = {"global": arrays, "shared": {SHARED_START: shared}}
            known = {
                "%tid.x": THREADS,
                "%ctaid.x": block,
                "%nctaid.x": blocks,
                "memory": SHARED_START,
            }
            known |= {
                f"[anneal_param_{k}]": a.view(f"u{a.itemsize}") for k, a in enumerate(arguments)
            }
            with np.errstate(all="ignore"):
                Warp(self, spaces, known).run()


class Warp:
    """Threads that have parted go on separately, the earliest first, until they meet again."""

    def __init__(self, program, spaces, known):
        self.program, self.spaces = program, spaces
        self.registers = defaultdict(lambda: np.zeros(32, np.uint64))
        for name, value in known.items():
            self.registers[name][:] = value

    def run(self):
        program, groups = self.program, {0: np.ones(32, bool)}
        while groups:
            names = {at: program.instructions[at][1] for at in groups}
            ready = [at for at, name in names.items() if ".sync" not in name or len(groups) == 1]
            if not ready:  # a barrier may have been copied into several branches
                assert set(names.values()) == {"bar.warp.sync"}, "The threads wait for ever."
                groups = {at + 1: active for at, active in groups.items()}
                continue
            active = groups.pop(at := min(ready))
            guard, name, operands = program.instructions[at]
            program.executed[at] += 1
            taken = (
                active & (self.read(guard.lstrip("!"), "pred") ^ ("!" in guard))
                if guard
                else active
            )
            onwards = [(at + 1, active)]
            if name in ("bra", "bra.uni"):
                onwards = [(program.labels[operands[0]], taken), (at + 1, active & ~taken)]
            elif name == "ret":
                onwards = [(at + 1, active & ~taken)]
            elif name != "bar.warp.sync" and taken.any():
                self.execute(*name.rsplit(".", 1), operands, taken)
            for place, threads in onwards:
                if threads.any():
                    groups[place] = groups.get(place, False) | threads

    def execute(self, action, kind, operands, active):
        first, *rest = operands
        verb, _, space = action.partition(".")
        if verb == "st":
            items, index = self.located(space, kind, first, active)
            items[index] = self.read(rest[0], kind)[active]
            return
        if action == "ld.param":
            value = self.read(rest[0], kind)
        elif verb == "ld":
            items, index = self.located(space.removesuffix(".nc"), kind, rest[0], active)
            value = np.zeros(32, TYPES[kind])
            value[active] = items[index]
        else:
            value = FORMULAS[action](*(self.read(operand, kind) for operand in rest))
        bits = value.view("u4") if value.dtype.kind == "f" else value
        np.copyto(self.registers[first], bits, casting="unsafe", where=active)

    def read(self, operand, kind):
        if operand[0] in "-0123456789" and operand not in self.registers:
            self.registers[operand][:] = int(operand.replace("0f", "0x"), 0) % 2**64
        bits = self.registers[operand]
        return bits.astype("u4").view("f4") if kind == "f32" else bits.astype(TYPES[kind])

    def located(self, space, kind, address, active):
        """The array that the threads use, and their indices in it."""
        base, _, offset = address.strip("[]").partition("+")
        places = self.read(base, "s32" if space == "shared" else "s64")[active] + int(offset or 0)
        size = TYPES[kind].itemsize
        for start, raw in self.spaces[space].items():
            if start <= places.min() and places.max() + size <= start + len(raw):
                assert not (places % size).any(), "An access is misaligned."
                return raw[: len(raw) // size * size].view(TYPES[kind]), (places - start) // size
        raise AssertionError(f"An access is outside the {space} memory.")
