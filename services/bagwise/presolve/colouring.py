"""In: "fewest distinct values" where the values are interchangeable colours. Out: for each k, the
problem of colouring with k colours, which has the graph's own structure.

A vertex with fewer than k neighbours can always be coloured last, so it is left out. The colours of
one clique are fixed, which removes much of the symmetry.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from bagwise._kernel import Stop
from bagwise.arrays import Ints, ints
from bagwise.cliques import large_clique
from bagwise.model.domain import Domain
from bagwise.model.formula import DIFFERENT, Formula, Op, parameter, variables
from bagwise.model.problem import Block, Domains, Problem, numbered
from bagwise.model.tabulation import as_pairs

_NONZERO_DIFFERENCE = Formula(Op.NOT_EQUAL, (Formula(Op.SUM, variables(2), (1, -1)), parameter(0)))
_CLIQUE_STARTS = 2000


@dataclass(frozen=True)
class Core:
    """The part of the graph that decides whether `colours` colours are enough."""

    problem: Problem
    vertices: list[int]
    colours: int
    peeled: list[int]


class Colouring:
    """Colours are 0, 1, ...; `values` gives them the names that the problem has for them."""

    def __init__(self, domain: Domain, count: int, edges: Ints, weight: int) -> None:
        self.domain = domain
        self.weight = weight
        self._edges = edges
        self._neighbours: list[set[int]] = [set() for _ in range(count)]
        for a, b in edges.tolist():
            self._neighbours[a].add(b)
            self._neighbours[b].add(a)

    @staticmethod
    def of(problem: Problem) -> Colouring | None:
        goal, count = problem.objective, len(problem.names)
        if (
            goal is None
            or len(goal.tables)
            or len(problem.allowed)
            or [len(block) for block in goal.terms] != [1]
        ):
            return None
        (term,) = goal.terms
        if term.formula.op is not Op.COUNT_DISTINCT or term.formula.args != variables(count) or not count:
            return None
        one_domain = len(set(problem.domains.take(np.arange(count)).pool)) == 1
        if term.term_weights[0] <= 0 or len(set(term.scopes[0, :count].tolist())) != count or not one_domain:
            return None
        pairs = [as_pairs(block) for block in problem.constraints]
        if not all(b.formula in (DIFFERENT, _NONZERO_DIFFERENCE) and not b.parameters.any() for b in pairs):
            return None
        edges = np.concatenate([ints().reshape(0, 2), *(block.scopes[:, :2] for block in pairs)])
        if (edges[:, 0] == edges[:, 1]).any():
            return None
        return Colouring(problem.domains[0], count, edges, int(term.term_weights[0]))

    def values(self, colours: Ints) -> Ints:
        return self.domain.at(colours)

    def clique(self, vertices: list[int], stop: Stop) -> list[int]:
        return large_clique(self._neighbours, vertices, _CLIQUE_STARTS, stop)

    def greedy(self, stop: Stop) -> Ints:
        """Brélaz's DSATUR: always colour the vertex that sees most colours."""
        colours = [-1] * len(self._neighbours)
        seen: list[set[int]] = [set() for _ in colours]
        heap = [(0, -len(around), v) for v, around in enumerate(self._neighbours)]
        heapq.heapify(heap)
        while heap:
            v = heapq.heappop(heap)[2]
            if colours[v] >= 0:
                continue
            stop.check()
            colours[v] = _least_missing(seen[v])
            for u in self._neighbours[v]:
                if colours[u] < 0 and colours[v] not in seen[u]:
                    seen[u].add(colours[v])
                    heapq.heappush(heap, (-len(seen[u]), -len(self._neighbours[u]), u))
        return ints(colours)

    def core(self, colours: int, stop: Stop, peel: bool) -> Core:
        degree = [len(around) + (0 if peel else colours) for around in self._neighbours]
        peeled = [v for v, each in enumerate(degree) if each < colours]
        for v in peeled:
            for u in self._neighbours[v]:
                degree[u] -= 1
                if degree[u] == colours - 1:
                    peeled.append(u)
        vertices = [v for v, each in enumerate(degree) if each >= colours]
        place = np.full(len(degree), -1)
        place[vertices] = np.arange(len(vertices))
        edges = place[self._edges]
        domains = [Domain.between(0, colours - 1)] * len(vertices)
        for colour, v in enumerate(self.clique(vertices, stop)[:colours]):
            domains[place[v]] = Domain.between(colour, colour)
        different = Block.plain(DIFFERENT, edges[(edges >= 0).all(axis=1)])
        problem = Problem(numbered(len(vertices), 0), Domains.of(domains), constraints=(different,))
        return Core(problem, vertices, colours, peeled)

    def extend(self, core: Core, core_colours: Ints) -> Ints:
        colours = np.full(len(self._neighbours), -1)
        colours[core.vertices] = core_colours
        listed = colours.tolist()
        for v in reversed(core.peeled):
            listed[v] = _least_missing({listed[u] for u in self._neighbours[v]})
        return np.unique(listed, return_inverse=True)[1]


def _least_missing(taken: set[int]) -> int:
    return next(colour for colour in range(len(taken) + 1) if colour not in taken)
