"""H-TD-WT: decompositions without triangulation (Jégou, Kanso and Terrioux 2015).

The first bag is a large clique. Each component that is left then gets a bag made of the component's
neighbours, which are its separator, and of some of its variables. The four heuristics differ in which.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from bagwise.cliques import large_clique
from bagwise.decomposition.effort import Effort
from bagwise.decomposition.tree import Graph, Tree

_H4_SEPARATOR = 5
_CLIQUE_STARTS = 50


class _Traversal:
    def __init__(self, graph: Graph, effort: Effort) -> None:
        self.neighbours = graph.neighbours()
        self.stop = effort.stop
        self.cap = _H4_SEPARATOR if effort.max_separator is None else effort.max_separator
        self._pinned = set(np.flatnonzero(graph.native.pinned()).tolist())

    def run(self, grow: Callable[[_Traversal, set[int], set[int]], set[int]]) -> Tree:
        """`grow` takes a separator and its component, and moves the new bag's variables out of the latter."""
        bags: list[set[int]] = []
        edges: list[tuple[int, int]] = []
        unseen = set(range(len(self.neighbours)))
        pending: list[tuple[int, set[int], set[int]]] = []
        while unseen:
            pending.append((-1, set(), self._take_component(unseen)))
        while pending:
            parent, separator, component = pending.pop()
            if parent < 0:
                clique = large_clique(self.neighbours, component, _CLIQUE_STARTS, self.stop)
                bag = {*clique, *(self._pinned & component)}
                component -= bag
            else:
                bag = separator | grow(self, separator, component)
                edges.append((parent, len(bags)))
            pending += [(len(bags), *part) for part in self.split(component, bag)]
            bags.append(bag)
        return Tree.of_bags(bags, edges, range(len(bags)))

    def around(self, members: set[int], among: set[int]) -> set[int]:
        self.stop.check()
        return {u for v in members for u in self.neighbours[v] & among}

    def split(self, rest: set[int], bag: set[int]) -> Iterator[tuple[set[int], set[int]]]:
        """The separator and the variables of each component of `rest`, which is used up.

        All components are explored at the same pace and the last is never finished, so a long chain of
        bags does not cost the square of its length.
        """
        starts = self.around(bag, rest)
        leader = {v: v for v in starts}
        members = {v: [v] for v in starts}
        fronts = {v: deque([v]) for v in starts}
        finished = []
        while len(fronts) > 1:
            self.stop.check()
            for group in list(fronts):
                if group not in fronts:
                    continue
                if not fronts[group]:
                    del fronts[group]
                    finished.append(set(members[group]))
                    continue
                for u in self.neighbours[fronts[group].popleft()] & rest:
                    if u not in leader:
                        leader[u] = group
                        members[group].append(u)
                        fronts[group].append(u)
                    elif leader[u] != group:
                        small, group = sorted((leader[u], group), key=lambda each: len(members[each]))
                        leader.update(dict.fromkeys(members[small], group))
                        members[group] += members.pop(small)
                        fronts[group] += fronts.pop(small)
        for part in finished:
            rest -= part
        for part in [*finished, rest] if rest else finished:
            yield self.around(part & starts, bag), part

    def _take_component(self, unseen: set[int]) -> set[int]:
        component = level = {unseen.pop()}
        while level := self.around(level, unseen):
            unseen -= level
            component |= level
        return component


def _smallest(walk: _Traversal, separator: set[int], component: set[int]) -> set[int]:
    """H1: the neighbours of the separator variable that has fewest."""
    added = min((walk.neighbours[v] & component for v in sorted(separator)), key=len)
    component -= added
    return added


def _connected(walk: _Traversal, separator: set[int], component: set[int]) -> set[int]:
    """H2: variables in breadth-first order, until the bag is connected."""
    unjoined, added = set(separator), set[int]()
    joined: set[int] = set()
    level = walk.around(separator, component)
    while True:
        for v in sorted(level, key=lambda u: -len(walk.neighbours[u] & separator)):
            component.remove(v)
            added.add(v)
            unjoined.add(v)
            front = {v} if not joined or walk.neighbours[v] & joined else set()
            while front:
                joined |= front
                unjoined -= front
                front = walk.around(front, unjoined)
            if not unjoined:
                return added
        level = walk.around(level, component)


def _independent(walk: _Traversal, separator: set[int], component: set[int]) -> set[int]:
    """H3: breadth-first levels, until what is left falls apart."""
    added: set[int] = set()
    level = separator
    while True:
        level = walk.around(level, component)
        component -= level
        added |= level
        parts = [part for _, part in walk.split(component, level)]
        if len(parts) != 1 or parts[0] is not component:
            for part in parts:
                component |= part if part is not component else set()
            if len(parts) != 1:
                return added


def _narrow(walk: _Traversal, separator: set[int], component: set[int]) -> set[int]:
    """H4: breadth-first levels, in each part of what is left, until that part's separator is within the cap."""
    added: set[int] = set()
    growing, left = [(separator, component)], []
    while growing:
        border, part = growing.pop()
        level = walk.around(border, part)
        part -= level
        added |= level
        for shared, smaller in walk.split(part, level):
            if len(shared) > walk.cap:
                growing.append((shared, smaller))
            else:
                left.append(smaller)
    for part in left:
        component |= part if part is not component else set()
    return added


def h1(graph: Graph, effort: Effort) -> Tree:
    return _Traversal(graph, effort).run(_smallest)


def h2(graph: Graph, effort: Effort) -> Tree:
    return _Traversal(graph, effort).run(_connected)


def h3(graph: Graph, effort: Effort) -> Tree:
    return _Traversal(graph, effort).run(_independent)


def h4(graph: Graph, effort: Effort) -> Tree:
    walk = _Traversal(graph, effort)
    tree = walk.run(_narrow)
    return tree.merged(tree.separator.lengths <= walk.cap)  # the first clique may have wider ones
