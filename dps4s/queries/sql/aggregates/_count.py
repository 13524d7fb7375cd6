"""COUNT and COUNT_IF: one count."""

from dataclasses import replace

from sqlglot import exp

from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._tree import ONE, Expr


def _count(call: AggregateCall, totals: Totals) -> Expr:
    return totals.count(call.filtered(call.argument), call.text, distinct=call.distinct)


def _count_if(call: AggregateCall, totals: Totals) -> Expr:
    test = op.all_of([call.filter, op.condition(call.argument, call.name)])
    return totals.count(replace(call, filter=test).filtered(ONE), call.text)


COUNT = AggregateFunction((exp.Count,), _count, takes_rows=True)
COUNT_IF = AggregateFunction((exp.CountIf,), _count_if)
