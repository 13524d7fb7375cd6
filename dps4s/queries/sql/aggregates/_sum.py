"""SUM: one sum. A truth adds 0 or 1."""

from dataclasses import replace

from sqlglot import exp

from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals
from dps4s.queries.sql.ir._casts import cast
from dps4s.queries.sql.ir._tree import BOOLEAN, INTEGER, Expr


def _sum(call: AggregateCall, totals: Totals) -> Expr:
    if call.argument.type == BOOLEAN:
        call = replace(call, argument=cast(call.argument, INTEGER))
    return totals.sum(call.number(), call.text)


SUM = AggregateFunction((exp.Sum,), _sum)
