"""Chooses where a tree with wide bags is cut into pieces that are each searched by themselves."""

from __future__ import annotations

import numpy as np

from bagwise.arrays import Flags, Floats
from bagwise.decomposition.tree import Tree, groups

LARGEST_CUT = 4
_CUT_BITS = 10.4  # four variables of six values
_PAIR_BITS = 12
_HEAVY_MARGIN = 10


def narrow_separators(tree: Tree, weights: Floats) -> Flags:
    """Whether a bag's separator has few enough assignments to search the bag for each."""
    sizes, bits = tree.separator.lengths, tree.separator_bits(weights)
    return ((sizes <= LARGEST_CUT) & (bits <= _CUT_BITS)) | ((sizes <= 2) & (bits <= _PAIR_BITS))


def search_tops(tree: Tree, weights: Floats, wide: Flags, table_bits: float) -> tuple[Flags, Flags]:
    """The bags that are wide or above a wide one, and among them the top bag of each piece.

    A cut needs heavy bags on both sides. Where a narrower one comes before the next wide bag, that is taken.
    So is an equal one just above: it leaves more to be minimised inside the search, where bounds prune it.
    """
    searched = tree.subtree_sums(wide) > 0
    heavy = searched & (wide | (tree.bits(weights) > table_bits - _HEAVY_MARGIN))
    below = tree.subtree_sums(heavy)
    is_root = tree.parent < 0
    in_all = below[np.flatnonzero(is_root)[groups(tree.parent, is_root)]]
    cost = np.where(narrow_separators(tree, weights) & (below < in_all), tree.separator_bits(weights), np.inf)

    bags, parent = np.flatnonzero(searched).tolist(), tree.parent.tolist()
    cheapest_above = dict.fromkeys(bags, np.inf)
    for bag in reversed(bags):
        if parent[bag] >= 0 and not wide[parent[bag]]:
            cheapest_above[bag] = min(cost[parent[bag]], cheapest_above[parent[bag]])
    gives_way = (below[tree.parent] == below) & (cost[tree.parent] <= cost)
    may_cut = (cost < np.inf) & ~gives_way
    tops, holds_heavy = searched & is_root, heavy.copy()
    for bag in bags:
        if holds_heavy[bag] and may_cut[bag] and cost[bag] <= cheapest_above[bag]:
            tops[bag] = True
        elif parent[bag] >= 0:
            holds_heavy[parent[bag]] |= holds_heavy[bag]
    return searched, tops
