"""Finds a large clique of a graph, greedily."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Sequence

from bagwise._kernel import Stop


def large_clique(
    neighbours: Sequence[set[int]], among: Collection[int], starts: int, stop: Stop
) -> list[int]:
    """The largest of those grown greedily from the `starts` vertices with most neighbours."""
    members, best = set(among), list[int]()
    for start in heapq.nlargest(starts, among, key=lambda v: len(neighbours[v])):
        stop.check()
        clique, candidates = [start], neighbours[start] & members
        while candidates and len(clique) + len(candidates) > len(best):
            clique.append(max(candidates, key=lambda v: len(neighbours[v] & candidates)))
            candidates &= neighbours[clique[-1]]
        best = max(best, clique, key=len)
    return best
