"""A tournament tree: node 1 holds the largest key, the second half are the items, and a change costs log n."""

import numpy as np

from edged.detection.arrays import Records, record
from edged.detection.kernel import subkernel

# The item is a real, since a compiler chooses between integers by a branch, which here is a coin toss.
NODE = record(reals="key item")
OUT = -np.inf


def new_tree(items: int) -> Records:
    """`tree[: 2 * n]` is a tree for fewer."""
    return np.zeros(2 * items, NODE)


@subkernel
def place(tree: Records, item: int, key: float) -> None:
    """Set a key, to be followed by `build`."""
    leaf = tree[len(tree) // 2 + item]
    leaf.key, leaf.item = key, item


@subkernel
def build(tree: Records) -> None:
    for node in range(len(tree) // 2 - 1, 0, -1):
        winner = tree[2 * node + (tree[2 * node + 1].key > tree[2 * node].key)]
        tree[node].key, tree[node].item = winner.key, winner.item


@subkernel
def rekey(tree: Records, item: int, key: float) -> None:
    node, winner = len(tree) // 2 + item, float(item)
    tree[node].key = key
    while node > 1:
        rival = tree[node ^ 1]
        other, node = rival.item, node >> 1
        winner, key = other if rival.key > key else winner, max(key, rival.key)
        tree[node].key, tree[node].item = key, winner


@subkernel
def top_key(tree: Records) -> float:
    return float(tree[1].key) if len(tree) else OUT


@subkernel
def top_item(tree: Records) -> int:
    return int(tree[1].item)


@subkernel
def pop(tree: Records) -> int:
    item = top_item(tree)
    rekey(tree, item, OUT)
    return item
