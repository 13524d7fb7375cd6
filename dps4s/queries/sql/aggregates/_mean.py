"""AVG: a count and a sum."""

from sqlglot import exp

from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals, clamped
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import Expr


def mean(call: AggregateCall, totals: Totals) -> Expr:
    value = call.number()
    count = totals.count(value, call.text)
    ratio = op.arithmetic(Operator.DIVIDE, totals.sum(value, call.text), count)
    has_values = op.compare(Operator.GREATER, count, op.ZERO)
    return op.case([(has_values, clamped(ratio, totals.range_of(value)))])


AVG = AggregateFunction((exp.Avg, "mean"), mean)
