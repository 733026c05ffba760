"""How many sites see each cell, in the words of bitmaps.py.

A word's counts are kept as binary digits. One more plane holds the cells that lack just one sensor,
so what a candidate gains is a count of the bits that its footprint shares with that plane.
A site gives a cell one view at the most, so what the other sensors on it see is left out.
"""

from typing import NamedTuple

from jaxdpcc.annealing.lanes import (
    Table,
    alone,
    count_bits,
    lanes,
    sync,
    table_at,
    threads,
    total,
    upto,
)
from jaxdpcc.core.formulas import divided, f32, i32, i64, kernel_code, u32

_UPWARDS, _DOWNWARDS = u32(0), u32(0xFFFFFFFF)


class TallyTables(NamedTuple):
    words: i32  # of a plane of the grid
    down: i32  # in a column of that
    window_across: i32  # the words of a footprint
    window_down: i32
    redundancy: i32
    count_digits: i32
    weight_digits: i32
    is_weighted: i32
    footprints: Table[u32]
    first_tally: Table[u32]  # a plane for each count up to the redundancy, of the existing sensors
    weights: Table[u32]  # a plane for each binary digit
    exponents: Table[i32]  # a digit is worth 2 to this power
    worth: Table[f32]  # which is this
    # Where a walker's own tables begin in its memory.
    lacking: i32
    counts: i32
    missed: i32
    mates: i32


class Tally(NamedTuple):
    tables: TallyTables
    lacking: Table[u32]
    counts: Table[u32]  # [words, count_digits]
    missed: Table[i32]  # the cells of each digit of the weights that are not covered
    mates: Table[i32]  # how many other sensors are on the site in hand, and then their entries


@kernel_code
def tally_in(tables: TallyTables, memory: Table[i32]) -> Tally:
    return Tally(
        tables,
        table_at(memory, tables.lacking, u32),
        table_at(memory, tables.counts, u32),
        table_at(memory, tables.missed, i32),
        table_at(memory, tables.mates, i32),
    )


@kernel_code
def _count(tally: Tally, word: i32, cells: u32, direction: u32) -> None:
    """Add 1 to the counts of some of a word's cells, or subtract it."""
    tables, carry, differs = tally.tables, cells, u32(0)
    digits = table_at(tally.counts, i64(word) * tables.count_digits, u32)
    for k in upto(tables.count_digits):
        before = digits[k]
        digits[k] = after = u32(before ^ carry)
        carry = u32(carry & (before ^ direction))
        if_lacking = _DOWNWARDS if tables.redundancy - 1 >> k & 1 else _UPWARDS
        differs = u32(differs | after ^ if_lacking)
    tally.lacking[word] = ~differs


@kernel_code
def clear(tally: Tally) -> i64:
    """Start from the existing sensors alone, and return the weight that they leave uncovered."""
    tables, words, missed = tally.tables, i64(tally.tables.words), i64(0)
    for word in lanes(words):
        for k in upto(tables.count_digits):
            tally.counts[i64(word) * tables.count_digits + k] = 0
        for k in upto(tables.redundancy):
            _count(tally, i32(word), tables.first_tally[k * words + word], _UPWARDS)
    enough = table_at(tables.first_tally, (tables.redundancy - 1) * words, u32)
    for digit in upto(tables.weight_digits):
        wanted, cells = table_at(tables.weights, digit * words, u32), i32(0)
        for word in lanes(words):
            cells = i32(cells + count_bits(u32(wanted[word] & ~enough[word])))
        cells = total(cells)
        if alone():
            tally.missed[digit] = cells
        missed += i64(cells) << tables.exponents[digit]
    if alone():
        tally.mates[0] = 0
    sync()
    return missed


@kernel_code
def _footprint(tables: TallyTables, entry: i32) -> Table[u32]:
    return table_at(
        tables.footprints, i64(entry) * i32(tables.window_across * tables.window_down), u32
    )


@kernel_code
def _in_plane(tables: TallyTables, origin: i32, word: i32) -> i32:
    """Return where a word of a footprint lies in a plane."""
    across = divided(word, tables.window_down)[0]
    return i32(origin + word + across * (tables.down - tables.window_down))


@kernel_code
def _seen_by_mates(tally: Tally, word: i32) -> u32:
    cells = u32(0)
    for k in upto(tally.mates[0]):
        cells = u32(cells | _footprint(tally.tables, tally.mates[k + 1])[word])
    return cells


@kernel_code
def _lacking_cells(tally: Tally, entry: i32, origin: i32, among: Table[u32]) -> i32:
    """Count the cells of a footprint that lack one sensor, and that a further plane holds."""
    tables, seen, found = tally.tables, _footprint(tally.tables, entry), i32(0)
    if threads() > 1 or tally.mates[0]:
        for word in lanes(tables.window_across * tables.window_down):
            at, own = _in_plane(tables, origin, word), seen[word] & ~_seen_by_mates(tally, word)
            found = i32(found + count_bits(u32(own & tally.lacking[at] & among[at])))
        return total(found)
    # A CPU's vectors need words that follow one another in the plane, as those of a column do.
    for across in upto(tables.window_across):
        first, top = i64(across) * tables.window_down, origin + i64(across) * tables.down
        for k in range(i64(tables.window_down)):
            cells = seen[first + k] & tally.lacking[top + k] & among[top + k]
            found = i32(found + count_bits(u32(cells)))
    return found


@kernel_code
def _weighed_gain(tally: Tally, entry: i32, origin: i32, sign: i32) -> i64:
    """Return the weight that one more sensor would cover. A sign notes it as gained or as lost."""
    tables, weight = tally.tables, i64(0)
    for digit in upto(tables.weight_digits):
        wanted = table_at(tables.weights, i64(digit) * tables.words, u32)
        cells = _lacking_cells(tally, entry, origin, wanted)
        if sign:
            if alone():
                tally.missed[digit] -= sign * cells
            sync()
        weight += i64(cells) << tables.exponents[digit]
    return weight


@kernel_code
def gain(tally: Tally, entry: i32, origin: i32) -> i64:
    """Return the weight that one more sensor would newly cover."""
    if tally.tables.is_weighted:
        return _weighed_gain(tally, entry, origin, i32(0))
    # A footprint holds only targets. The compilers drop a plane that is given twice.
    return i64(_lacking_cells(tally, entry, origin, tally.lacking))


@kernel_code
def _count_footprint(tally: Tally, entry: i32, origin: i32, direction: u32) -> None:
    tables, seen = tally.tables, _footprint(tally.tables, entry)
    for word in lanes(tables.window_across * tables.window_down):
        if seen[word]:
            own = u32(seen[word] & ~_seen_by_mates(tally, word))
            _count(tally, _in_plane(tables, origin, word), own, direction)
    sync()


@kernel_code
def add(tally: Tally, entry: i32, origin: i32) -> i64:
    """Count a sensor, and return the weight that it alone covers."""
    gained = _weighed_gain(tally, entry, origin, i32(1))
    _count_footprint(tally, entry, origin, _UPWARDS)
    return gained


@kernel_code
def remove(tally: Tally, entry: i32, origin: i32) -> i64:
    """Take a sensor away, and return the weight that it alone covered."""
    _count_footprint(tally, entry, origin, _DOWNWARDS)
    return _weighed_gain(tally, entry, origin, i32(-1))
