"""Tree decompositions. A method is a function of a graph and an effort, and a line in `METHODS`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bagwise._kernel import Heuristic
from bagwise.decomposition import auto, exact, greedy, traversal
from bagwise.decomposition.effort import Effort
from bagwise.decomposition.tree import Graph, Tree

METHODS: dict[str, Callable[[Graph, Effort], Tree]] = {
    "auto": auto.auto,
    "min-fill": greedy.min_fill,
    "min-degree": greedy.min_degree,
    "stochastic": greedy.stochastic,
    "exact": exact.exact,
    "h1": traversal.h1,
    "h2": traversal.h2,
    "h3": traversal.h3,
    "h4": traversal.h4,
}
WITHOUT_AN_ORDER = ("h1", "h2", "h3", "h4")


def decompose(graph: Graph, method: str, effort: Effort) -> Tree:
    """A valid decomposition whose separators are within the effort's cap."""
    tree = METHODS[method](graph, effort)
    if method in WITHOUT_AN_ORDER:
        tree = with_thesis_root(graph, tree)
    return finished(graph, tree, effort)


def finished(graph: Graph, tree: Tree, effort: Effort) -> Tree:
    if effort.max_separator is not None and tree.separator.lengths.max(initial=0) > effort.max_separator:
        tree = tree.merged(tree.separator.lengths <= effort.max_separator)
    graph.validate(tree)
    return tree


def with_thesis_root(graph: Graph, tree: Tree) -> Tree:
    """Root each tree at the bag with the greatest ratio of constraints to variables less one."""
    if graph.native.pinned().any():
        return tree
    bags = [set(bag) for bag in tree.bags()]
    children: list[list[int]] = [[] for _ in bags]
    for bag, parent in tree.edges():
        children[parent].append(bag)
    # A scope is in its home bag and, from there down, in every bag whose separator holds it.
    inside: list[list[list[int]]] = [[] for _ in bags]
    for scope, home in zip(graph.scopes.lists(), tree.homes(graph.scopes).tolist(), strict=True):
        if len(scope) > 1:
            inside[home].append(scope)
    for parent in reversed(range(len(bags))):
        by_first: dict[int, list[list[int]]] = {}
        for scope in inside[parent]:
            by_first.setdefault(scope[0], []).append(scope)
        for bag in children[parent]:
            inside[bag] += [s for v in bags[bag] for s in by_first.get(v, ()) if bags[bag].issuperset(s)]
    roots = sorted(range(len(bags)), key=lambda bag: -len(inside[bag]) / max(len(bags[bag]) - 1, 1))
    return replace(Tree.of_bags(bags, tree.edges(), roots), is_optimal=tree.is_optimal)


def refined(graph: Graph, tree: Tree, effort: Effort) -> Tree:
    """Split each bag as far as a greedy order of its own variables allows. No bag grows."""
    stages = np.asarray(tree.owner)
    return greedy.greedy_tree(graph, Heuristic.MIN_FILL, effort.seed_for(0), effort.stop, stages)
