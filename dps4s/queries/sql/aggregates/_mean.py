"""AVG: a centre, and the mean of the deviations from it."""

from sqlglot import exp

from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals, clamped
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import Expr


def _mean(call: AggregateCall, totals: Totals) -> Expr:
    value = call.number()
    count = totals.count(value, call.text, minor=True)
    mean = op.arithmetic(Operator.DIVIDE, totals.deviations(value, call.text), count)
    if (centre := totals.centre(value, call.text)) != op.ZERO:
        mean = op.arithmetic(Operator.ADD, centre, mean)
    has_values = op.compare(Operator.GREATER, count, op.ZERO)
    return op.case([(has_values, clamped(mean, totals.range_of(value)))])


AVG = AggregateFunction((exp.Avg, "mean"), _mean)
