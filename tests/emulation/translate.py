"""PTX as C++ for warp.h's lanes, so that the very instructions that ship can be executed.

It knows the instructions that NVRTC emits for these kernels, as NVIDIA's "Parallel Thread Execution
ISA" defines them, and refuses any other.
"""

import re

REGISTERS = {"p": "pred", "rs": "u16", "r": "u32", "rd": "u64", "f": "f32"}
SPECIAL = {
    "%tid.x": "threadIdx.x",
    "%ctaid.x": "blockIdx.x",
    "%nctaid.x": "gridDim.x",
    "shared_workspace": "SHARED_START",
}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
# The value of each instruction's first operand, from the others. The type has been cut off.
FORMULAS = {
    **dict.fromkeys(("add", "add.rn"), "{0} + {1}"),
    **dict.fromkeys(("sub", "sub.rn"), "{0} - {1}"),
    **dict.fromkeys(("mul.lo", "mul.rn"), "{0} * {1}"),
    **dict.fromkeys(("div", "div.rn"), "{0} / {1}"),
    **dict.fromkeys(("mov", "cvta.to.global"), "{0}"),
    **{f"setp.{name}": f"{{0}} {sign} {{1}}" for name, sign in COMPARISONS.items()},
    **{
        f"setp.{n}u": f"{{0}} {s} {{1}} || std::isunordered({{0}}, {{1}})"
        for n, s in COMPARISONS.items()
    },
    "rem": "{0} % {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "neg": "-{0}",
    "abs": "std::abs({0})",
    "min": "{0} < {1} || {1} != {1} ? {0} : {1}",
    "max": "{0} > {1} || {1} != {1} ? {0} : {1}",
    "mad.lo": "{0} * {1} + {2}",
    "fma.rn": "std::fma({0}, {1}, {2})",
    "rcp.rn": "1 / {0}",
    "sqrt.rn": "std::sqrt({0})",
    "popc": "__builtin_popcountll({0})",
    "selp": "{2} ? {0} : {1}",
    "cvta.shared": "from_shared({0})",
    "shf.l.wrap": "(u64({1}) << 32 | {0}) << ({2} & 31) >> 32",
    "shfl.sync.bfly": "__shfl_xor_sync({3}, {0}, {1})",
    "vote.sync.ballot": "__ballot_sync({1}, {0})",
}


def translated(ptx):
    """A function without parameters for each entry."""
    entries = re.findall(r"\.entry (\w+)\(.*?^\{$(.*?)^\}$", ptx, re.DOTALL | re.MULTILINE)
    return "".join(
        f"void {name}() {{\n{chr(10).join(map(statement, body.strip().splitlines()))}\n}}\n"
        for name, body in entries
    )


def statement(line):
    if declared := re.match(r"\.reg \S+ %(\w+)<(\d+)>", line):
        kind, number = declared[1], int(declared[2])
        return f"{REGISTERS[kind]} {', '.join(f'_{kind}{k} = 0' for k in range(number))};"
    if line.startswith(".pragma"):
        return ""
    if line.endswith(":"):
        return f"{line[1:]};"
    guard, name, operands = re.fullmatch(r"(?:@(\S+) )?([\w.]+) ?(.*);", line).groups()
    code = instruction(name, operands.split(", "))
    return f"if ({guard.replace('%', '_')}) {code};" if guard else f"{code};"


def instruction(name, operands):
    if name in ("bra", "bra.uni"):
        return f"goto {operands[0][1:]}"
    if name in ("ret", "bar.warp.sync"):
        return "return" if name == "ret" else "__syncwarp()"
    action, kind = name.rsplit(".", 1)
    kind, (first, *rest) = kind.replace("b", "u"), operands
    if action.split(".")[0] == "st":
        return f"{memory(action, kind, first)} = {read(rest[0], kind)}"
    target, _, in_range = first.replace("%", "_").partition("|")
    value, result = formula(action, kind, rest)
    # Registers hold bits, and only those named f hold floats.
    if (result == "f32") != target.startswith("_f"):
        value = f"__builtin_bit_cast({'u32' if result == 'f32' else 'f32'}, {result}({value}))"
    else:
        value = f"{result}({value})"
    return f"{target} = {value}" + (f", {in_range} = true" if in_range else "")


def formula(action, kind, operands):
    """An instruction's value, and its type."""
    if action == "ld.param":
        return f"u64(contents[{re.search(r'_([0-9]+)]', operands[0])[1]}])", kind
    if action in ("ld", "ld.global", "ld.shared"):
        return memory(action, kind, operands[0]), kind
    values = [read(operand, kind) for operand in operands]
    if action == "cvt.rzi.s32":
        return f"truncated({values[0]})", "s32"
    if converted := re.fullmatch(r"cvt\.(?:rn\.)?(\w+)", action):
        return values[0], converted[1]
    if action == "mul.wide":
        wide = kind[0] + str(2 * int(kind[1:]))
        return f"{wide}({values[0]}) * {values[1]}", wide
    if action in ("shl", "shr"):  # by more than its width, a value is shifted out
        width, places = int(kind[1:]), read(operands[1], "u32")
        sign, gone = ("<<", "0") if action == "shl" else (">>", f"{values[0]} >> {width - 1} >> 1")
        return f"{places} < {width} ? {values[0]} {sign} {places} : {gone}", kind
    if action == "not":
        return f"{'!' if kind == 'pred' else '~'}{values[0]}", kind
    if action == "setp.ne" and kind == "f32":
        return "std::islessgreater({}, {})".format(*values), "pred"
    return FORMULAS[action].format(*values), "pred" if action.startswith("setp") else kind


def read(operand, kind):
    if re.fullmatch(r"%p\d+", operand):
        return operand.replace("%", "_")
    is_float = operand.startswith(("%f", "0f"))
    if operand.startswith("0f"):
        value = f"__builtin_bit_cast(f32, 0x{operand[2:]}u)"
    else:
        value = SPECIAL.get(operand) or operand.replace("%", "_")
    if is_float != (kind == "f32"):
        return f"__builtin_bit_cast({kind}, {value})"
    return f"{kind}({value})"


def memory(action, kind, address):
    space = action.partition(".")[2].upper() or "GENERIC"
    base, _, offset = address.strip("[]").partition("+")
    place = f"{read(base, 'u64')} + {offset or 0}, sizeof({kind}), {int(action.startswith('st'))}"
    return f"(*static_cast<{kind}*>(checked({space}, {place})))"
