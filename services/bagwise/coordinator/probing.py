"""Looks for a first solution beside a solve that is taking a while."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from bagwise._kernel import FORBIDDEN
from bagwise.coordinator.job_run import JobRun, Sink, cancel
from bagwise.coordinator.scheduler import Scheduler
from bagwise.engines.contest import Outcome
from bagwise.fleet.base import WorkerLost
from bagwise.model.network import Network
from bagwise.planning.plan import Plan

_SECONDS_PER_FACTOR = 5e-6  # a probe of a large network takes long itself, so it starts later
_SHARE_OF_SOLVE = 0.25
_FEW_PARTS = 8
_HEDGE_AFTER_SECONDS = 5.0
_HEAD_START_SECONDS = 0.025
_MOST_SECONDS = 5.0
_HEAVY_SECONDS_PER_VARIABLE = 2e-5


async def with_probe(
    work: Coroutine[Any, Any, None],
    network: Network,
    run: JobRun,
    scheduler: Scheduler,
    sink: Sink,
    plan: Plan | None = None,
) -> None:
    """Do the work. If it is that of a plan, drop it should the probe prove the answer first.

    That is common where large tables are mostly forbidden tuples, so with those the probe starts at once.
    """
    may_finish = plan is not None
    seconds = 0 if plan is None or plan.is_search.any() else float(plan.seconds.sum())
    is_heavy = seconds > _HEAVY_SECONDS_PER_VARIABLE * len(network)

    async def probe() -> bool:
        await asyncio.sleep(
            0 if is_heavy else run.tuning.probe_after * (1 + _SECONDS_PER_FACTOR * len(network.scopes))
        )
        from bagwise.bag_solver.search_tasks import Hedge, Probe

        budget = min(_MOST_SECONDS, _SHARE_OF_SOLVE * seconds) if is_heavy else 0
        task = Probe(network, plan.tree.order if plan else None, budget, run.options.seed)

        def report(outcome: Outcome) -> None:
            if may_finish:
                sink.report(outcome)
                return
            # The algorithm that was asked for must be left something to prove.
            if outcome.values is not None and outcome.cost > 0:
                sink.offer(outcome.values, outcome.cost)
            if 0 < outcome.bound < FORBIDDEN:
                sink.bound(outcome.bound - 1)

        with suppress(WorkerLost):
            worker = (await scheduler.ready_workers())[-1]
            outcome = await scheduler.run_on(worker, task, report)
            report(outcome)
            if plan and plan.is_search.sum() > 1 and outcome.bound < outcome.cost:
                await _until_held_up(plan, run)
                report(outcome := await scheduler.run_on(worker, Hedge(network, run.options.seed), report))
            if may_finish and outcome.bound >= outcome.cost:
                run.ledger.engines[outcome.engine] += 1
                return True
        return False

    probing = asyncio.ensure_future(probe())

    async def after_head_start() -> None:
        # Tables take every thread, which would slow a probe that is about to finish.
        if is_heavy:
            await asyncio.wait([probing], timeout=min(_HEAD_START_SECONDS, seconds / 2))
        if probing.done() and probing.result():
            return
        await work

    working = asyncio.ensure_future(after_head_start())
    try:
        await asyncio.wait([working, probing], return_when=asyncio.FIRST_COMPLETED)
        if working.done() or not probing.result():
            await working
    finally:
        await cancel([working, probing])
        work.close()


async def _until_held_up(plan: Plan, run: JobRun) -> None:
    """Hard parts can hold up the root, which is where better solutions come from."""
    while True:
        done = run.ledger.tasks.total()
        await asyncio.sleep(_HEDGE_AFTER_SECONDS)
        if plan.is_search.sum() <= _FEW_PARTS or run.ledger.tasks.total() == done:
            return
