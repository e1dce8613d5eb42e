"""The constraint graph, and a tree decomposition of it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bagwise import _kernel
from bagwise.arrays import Flags, Floats, Ints, Ragged, ints
from bagwise.wire import portable


@dataclass(frozen=True, eq=False)
class Graph:
    scopes: Ragged
    weights: Floats
    """The base-2 logarithm of each variable's domain size. Sums of these are called bits."""

    @staticmethod
    def of(scopes: Ragged, sizes: Ints) -> Graph:
        return Graph(scopes, np.log2(np.maximum(sizes, 1)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def native(self) -> _kernel.Graph:
        return _kernel.Graph(ints(self.scopes.start), ints(self.scopes.items), self.weights)

    def neighbours(self) -> list[set[int]]:
        return [set(around) for around in Ragged(*self.native.neighbours()).lists()]

    def tree_of(self, order: Ints, stop: _kernel.Stop) -> Tree:
        """The decomposition that an elimination order gives. Variables left out go in the root bags."""
        parent, own, separator = self.native.bucket_tree(order, stop)
        return Tree(parent, Ragged(*own), Ragged(*separator))

    def validate(self, tree: Tree) -> None:
        """Raise ValueError unless the tree decomposes this graph."""
        own, separator = tree.own, tree.separator
        self.native.validate(tree.parent, own.start, own.items, separator.start, separator.items)


@portable
@dataclass(frozen=True, eq=False)
class Tree:
    """A forest of bags, children before parents. A root's parent is -1.

    A bag is its own variables, which are in no bag above it, and its separator, which it shares with
    its parent. The own variables, bag after bag, are an elimination order.
    """

    parent: Ints
    own: Ragged
    separator: Ragged
    is_optimal: bool = False
    """The width is proved to be the least possible."""

    @staticmethod
    def of_bags(
        bags: Sequence[Collection[int]], edges: Iterable[tuple[int, int]], roots: Iterable[int]
    ) -> Tree:
        """Hang each tree of the forest from the first of `roots` that it has. Bags that add nothing go."""
        around: list[list[int]] = [[] for _ in bags]
        for a, b in edges:
            around[a].append(b)
            around[b].append(a)
        seen = [False] * len(bags)
        kept: list[tuple[int, list[int], list[int]]] = []
        for root in roots:
            pending: list[tuple[int, int, set[int]]] = [(root, -1, set())]
            while pending:
                bag, parent, above = pending.pop()
                if seen[bag]:
                    continue
                seen[bag], members = True, set(bags[bag])
                if members - above:
                    kept.append(
                        (parent if members & above else -1, sorted(members - above), sorted(members & above))
                    )
                    parent = len(kept) - 1
                pending.extend((child, parent, members) for child in around[bag])
        kept.reverse()
        parents = ints([-1 if parent < 0 else len(kept) - 1 - parent for parent, _, _ in kept])
        return Tree(parents, Ragged.of(own for _, own, _ in kept), Ragged.of(shared for _, _, shared in kept))

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def width(self) -> int:
        return int((self.own.lengths + self.separator.lengths).max(initial=1)) - 1

    @property
    def order(self) -> Ints:
        return self.own.items

    @cached_property
    def owner(self) -> Ints:
        """The bag that owns each variable."""
        owner = np.empty(len(self.order), dtype=np.int64)
        owner[self.order] = self.own.row_of_item
        return owner

    def bags(self) -> list[list[int]]:
        return [own + shared for own, shared in zip(self.own.lists(), self.separator.lists(), strict=True)]

    def edges(self) -> list[tuple[int, int]]:
        return [(bag, parent) for bag, parent in enumerate(self.parent.tolist()) if parent >= 0]

    def separator_bits(self, weights: Floats) -> Floats:
        return self.separator.reduce(np.add, weights[self.separator.items], 0)

    def bits(self, weights: Floats) -> Floats:
        """The base-2 logarithm of each bag's number of assignments."""
        return self.own.reduce(np.add, weights[self.order], 0) + self.separator_bits(weights)

    def work_bits(self, weights: Floats) -> float:
        """The same for all the bags together: the work of solving by tables."""
        bits = self.bits(weights)
        return float(bits.max() + np.log2(np.exp2(bits - bits.max()).sum())) if len(bits) else 0.0

    def homes(self, scopes: Ragged) -> Ints:
        """The lowest bag that holds each scope and owns some of it. An empty scope gets the last bag."""
        return scopes.reduce(np.minimum, self.owner[scopes.items], len(self) - 1)

    def subtree_sums(self, values: Ints | Flags | Floats) -> Floats:
        return _kernel.subtree_sums(self.parent, values.astype(float))

    def merged(self, is_top: Flags) -> Tree:
        """Merge each bag into its parent, except for roots and those marked."""
        is_top = is_top | (self.parent < 0)
        group, tops = groups(self.parent, is_top), np.flatnonzero(is_top)
        members = Ragged.grouping(group[self.own.row_of_item], len(tops))
        parents = np.where(self.parent[tops] < 0, -1, group[self.parent[tops]])
        return Tree(parents, members.with_items(self.order[members.items]), self.separator.take(tops))


def groups(parent: Ints, is_top: Flags) -> Ints:
    """For each node, the number of the nearest top at or above it. Every root must be a top."""
    top = np.where(is_top, np.arange(len(parent)), parent)
    while not is_top[top].all():
        top = top[top]
    return (np.cumsum(is_top) - 1)[top]
