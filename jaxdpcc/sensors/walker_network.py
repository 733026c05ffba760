"""A walker's radio network: who is linked to whom, as a matrix of bits."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxdpcc.annealing.lanes import (
    WORD_BITS,
    Table,
    alone,
    count_bits,
    lanes,
    lowest_bit,
    own_bits,
    sync,
    table_at,
    total,
    upto,
)
from jaxdpcc.core.formulas import i32, kernel_code, u32

# A node's word is its number shifted by so many bits, and its bit there is under this mask.
_TO_WORD, _TO_BIT = 5, WORD_BITS - 1


class NetworkParts(NamedTuple):
    """Its sizes, and where each table begins in a walker's memory."""

    nodes: i32
    words: i32  # of a set of nodes
    links: i32
    degrees: i32
    total_degree: i32
    tried: i32
    reached: i32
    pending: i32


class Network(NamedTuple):
    nodes: i32
    words: i32
    links: Table[u32]  # a set for each node, which does not hold the node itself
    degrees: Table[i32]  # padded to whole words
    total_degree: Table[i32]  # one number
    tried: Table[u32]  # the links that were last tried
    reached: Table[u32]
    pending: Table[u32]


def network_parts(nodes: int, take: Callable[[int], Any]) -> NetworkParts:
    """`take` returns where a table of so many words is to begin."""
    words = -(-nodes // WORD_BITS)
    sizes = nodes * words, words * WORD_BITS, 1, words, words, words
    return NetworkParts(i32(nodes), i32(words), *map(take, sizes))


@kernel_code
def network_in(parts: NetworkParts, memory: Table[i32]) -> Network:
    return Network(
        parts.nodes,
        parts.words,
        table_at(memory, parts.links, u32),
        table_at(memory, parts.degrees, i32),
        table_at(memory, parts.total_degree, i32),
        table_at(memory, parts.tried, u32),
        table_at(memory, parts.reached, u32),
        table_at(memory, parts.pending, u32),
    )


@kernel_code
def holds(nodes: Table[u32], node: i32) -> u32:
    """Return 1 if the set holds the node, and else 0."""
    return u32(nodes[node >> _TO_WORD] >> u32(node & _TO_BIT) & u32(1))


@kernel_code
def _only(node: i32, word: i32) -> u32:
    """Return a word of the set that holds only this node."""
    return u32(u32(node >> _TO_WORD == word) << u32(node & _TO_BIT))


@kernel_code
def clear(network: Network) -> None:
    for word in lanes(network.nodes * network.words):
        network.links[word] = 0
    for node in lanes(network.words * WORD_BITS):
        network.degrees[node] = 0
    if alone():
        network.total_degree[0] = 0
    sync()


@kernel_code
def try_links(network: Network, node: i32, word: i32, linked: u32) -> i32:
    """Note a word of the links that a node would have, and return their number."""
    linked = u32(linked & ~_only(node, word))
    if alone():
        network.tried[word] = linked
    sync()
    return count_bits(linked)


@kernel_code
def relink(network: Network, node: i32) -> None:
    """Give the node the links that were last tried."""
    own, gained = table_at(network.links, i32(node * network.words), u32), i32(0)
    own_word = i32(node >> _TO_WORD)
    for word in upto(network.words):
        before, after = own[word], network.tried[word]
        changed = own_bits(u32(before ^ after))
        while changed:
            bit = lowest_bit(changed)
            other = i32(word * WORD_BITS + bit)
            network.links[i32(other * network.words + own_word)] ^= _only(node, own_word)
            network.degrees[other] += 1 if after >> u32(bit) & u32(1) else -1
            changed = u32(changed & changed - u32(1))
        gained = i32(gained + count_bits(after) - count_bits(before))
    for word in lanes(network.words):
        own[word] = network.tried[word]
    if alone():
        network.degrees[node] += gained
        network.total_degree[0] += 2 * gained
    sync()


@kernel_code
def _flood(network: Network, node: i32) -> i32:
    """Add a node's component to those reached, and return its size. A word of pending nodes is
    followed at a time, until none is left or all are reached."""
    for word in lanes(network.words):
        network.pending[word] = _only(node, word)
        network.reached[word] |= _only(node, word)
    sync()
    size, followed, source = i32(1), i32(0), i32(0)
    while followed < size < network.nodes:
        batch, added = network.pending[source], i32(0)
        if batch:
            for word in lanes(network.words):
                found, rest = u32(0), batch
                while rest:
                    member = source * WORD_BITS + lowest_bit(rest)
                    found = u32(found | network.links[i32(member * network.words + word)])
                    rest = u32(rest & rest - u32(1))
                found = u32(found & ~network.reached[word])
                network.reached[word] |= found
                network.pending[word] = u32(
                    found if word == source else network.pending[word] | found
                )
                added = i32(added + count_bits(found))
            size, followed = i32(size + total(added)), i32(followed + count_bits(batch))
        source = i32(source + 1 if source + 1 < network.words else 0)
    return size


@kernel_code
def component(network: Network, node: i32) -> i32:
    """Return the size of a node's component, whose members are then the `reached` ones."""
    for word in lanes(network.words):
        network.reached[word] = 0
    return _flood(network, node)


@kernel_code
def largest_component(network: Network) -> i32:
    """Do as `component` does for the largest one. Among equals, the lowest node's wins."""
    largest = component(network, i32(0))
    left, first, node = i32(network.nodes - largest), i32(0), i32(1)
    if left == 0:
        return largest
    while left > largest:
        if not holds(network.reached, node):
            size = _flood(network, node)
            left = i32(left - size)
            if size > largest:
                largest, first = size, node
        node = i32(node + 1)
    return component(network, first)
