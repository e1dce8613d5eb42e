"""A cost function network: the form that presolve, the planner and the engines work on.

A variable's value is an index into its domain. The cost of an assignment is the sum of its factors,
which is to be minimised. Small factors are tables; the rest stay formulas, called rules. No factor
is negative, and the finite costs add up to less than FORBIDDEN.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bagwise import _kernel
from bagwise._kernel import FORBIDDEN, Stop
from bagwise.arrays import Flags, Floats, Ints, Ragged, distinct_rows, ints, offsets
from bagwise.model.problem import Block, Domains, Tables
from bagwise.model.tabulation import as_pairs, evaluate_rows, log_entries, tabulate
from bagwise.wire import portable

_LARGEST_RULE_BITS = 21
_ALL_RULES_ENTRIES = 2**25


def tables_from_kernel(factors: tuple[tuple[Ints, Ints], Ints, tuple[Ints, Ints]]) -> Tables:
    return Tables(Ragged(*factors[0]), factors[1], Ragged(*factors[2]))


@portable
@dataclass(frozen=True, eq=False)
class Network:
    domains: Domains = field(default_factory=Domains)
    tables: Tables = field(default_factory=Tables)
    rules: tuple[Block, ...] = ()

    def __len__(self) -> int:
        return len(self.domains)

    @property
    def sizes(self) -> Ints:
        return self.domains.sizes

    @cached_property
    def scopes(self) -> Ragged:
        """The scope of each factor: the tables, then the rows of the rules."""
        return Ragged.joined([self.tables.scopes, *(Ragged.of_matrix(rule.scopes) for rule in self.rules)])

    @cached_property
    def native(self) -> _kernel.Network:
        """The tables, as the kernel takes them."""
        scopes, costs = self.tables.scopes, self.tables.costs
        arrays = (self.sizes, scopes.start, scopes.items, self.tables.table, costs.start, costs.items)
        return _kernel.Network(*map(ints, arrays))

    @cached_property
    def soft_factors(self) -> Flags:
        """Which factors can charge a cost."""
        costs = self.tables.costs
        soft = costs.reduce(np.logical_or, (costs.items > 0) & (costs.items < FORBIDDEN), False)
        weighted = (np.full(len(rule), rule.weights is not None) for rule in self.rules)
        return np.concatenate([soft[self.tables.table], *weighted])

    @cached_property
    def untabulable_factors(self) -> Flags:
        """Which factors are rules too large to become tables."""
        largest, entries = [np.zeros(len(self.tables))], [np.zeros(len(self.tables))]
        for rule in self.rules:
            simple = as_pairs(rule)
            bits = log_entries(simple, self.domains).reshape(len(rule), len(simple) // len(rule))
            kinds, _ = distinct_rows(
                np.column_stack([self.domains.of_variable[simple.scopes], simple.parameters])
            )
            largest.append(bits.max(axis=1, initial=0))
            entries.append(np.exp2(np.minimum(bits, 64)).sum(axis=1) * len(kinds) / max(len(simple), 1))
        bits, filled, most = np.concatenate(largest), np.concatenate(entries), _LARGEST_RULE_BITS
        while most and filled[bits <= most].sum() > _ALL_RULES_ENTRIES:
            most -= 1
        return bits > most

    def cost(self, values: Ints) -> int:
        total = self.native.total(values)
        if self.rules and total < FORBIDDEN:
            actual = self.domains.values_at(values)
            for rule in self.rules:
                results = evaluate_rows(rule, actual)
                if rule.weights is None and not results.all():
                    return FORBIDDEN
                total += 0 if rule.weights is None else int(results @ rule.weights)
        return min(total, FORBIDDEN)

    def tabulated(self, stop: Stop) -> Network:
        """The same network with its rules as tables. None of them may be untabulable."""
        if not self.rules:
            return self
        made = [tabulate(as_pairs(rule), self.domains, stop) for rule in self.rules]
        return Network(self.domains, Tables.joined([self.tables, *made]))

    @cached_property
    def forbidden_shares(self) -> Floats:
        """For each factor that is a table, the share of its entries that are forbidden."""
        costs = self.tables.costs
        shares: Floats = costs.reduce(np.add, ints(costs.items == FORBIDDEN), 0) / costs.lengths
        return shares[self.tables.table]

    def plus(self, *tables: Tables) -> Network:
        return replace(self, tables=Tables.joined([self.tables, *tables])) if tables else self

    def restricted(self, variables: Ints, factors: Ints) -> Network:
        """These factors over these variables, which are renumbered. Both lists must rise."""
        firsts = offsets([len(self.tables), *map(len, self.rules)])
        ends = np.searchsorted(factors, firsts)
        tables = self.tables.take(factors[: ends[1]])
        rules = []
        for place in np.flatnonzero(ends[2:] > ends[1:-1]) + 1:
            rule = self.rules[place - 1].take(factors[ends[place] : ends[place + 1]] - firsts[place])
            rules.append(replace(rule, scopes=np.searchsorted(variables, rule.scopes)))
        renumbered = tables.with_variables(np.searchsorted(variables, tables.scopes.items))
        return Network(self.domains.take(variables), renumbered, tuple(rules))
