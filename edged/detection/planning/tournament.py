"""A tournament tree, which is a priority queue whose keys can be changed in log n steps.

Node 1 holds the largest key, and the second half of the nodes are the items.
"""

import numpy as np

from edged.detection.arrays import Records, record
from edged.detection.kernel import subkernel

# A node holds the largest key below it, and that key's item. The item is stored as a float, since a compiler would
# choose between integers by a branch, which here cannot be predicted.
NODE = record(reals="key item")
OUT = -np.inf  # The key of an item that is out of the running.


def new_tree(items: int) -> Records:
    """Return a tree for this many items. Its slice `tree[: 2 * n]` is a tree for fewer."""
    return np.zeros(2 * items, NODE)


@subkernel
def place(tree: Records, item: int, key: float) -> None:
    """Set an item's key. Call `build` once all are set."""
    leaf = tree[len(tree) // 2 + item]
    leaf.key, leaf.item = key, item


@subkernel
def build(tree: Records) -> None:
    """Compute every inner node from the items' keys."""
    for node in range(len(tree) // 2 - 1, 0, -1):
        winner = tree[2 * node + (tree[2 * node + 1].key > tree[2 * node].key)]
        tree[node].key, tree[node].item = winner.key, winner.item


@subkernel
def rekey(tree: Records, item: int, key: float) -> None:
    """Change one item's key in a tree that has been built."""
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
    """Return the item with the largest key, and set that key to OUT."""
    item = top_item(tree)
    rekey(tree, item, OUT)
    return item
