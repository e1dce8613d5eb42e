"""Chooses the rewrite that a scaled problem gets before it is lowered. The solver and its reports share it."""

from __future__ import annotations

from collections.abc import Collection

from bagwise._kernel import Stop
from bagwise.model.problem import Problem
from bagwise.presolve.colouring import Colouring
from bagwise.presolve.folding import Folded, fold
from bagwise.presolve.thresholds import Thresholds
from bagwise.presolve.unfolding import Unfolded, unfold

Reshaped = Thresholds | Colouring | Folded | Unfolded


def reshape(problem: Problem, skipped: Collection[str], stop: Stop) -> Reshaped | None:
    """The first that applies. `skipped` may name `colouring`, `folding` and `unfolding`."""
    return (
        Thresholds.of(problem)
        or (None if "colouring" in skipped else Colouring.of(problem))
        or (None if "folding" in skipped else fold(problem, stop))
        or (None if "unfolding" in skipped else unfold(problem))
    )
