"""MIN and MAX. One user's value can decide them, so they are never released."""

from functools import partial

from sqlglot import exp

from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._operators import Primitive
from dps4s.queries.sql.ir._tree import Expr


def _extreme(function: Primitive, call: AggregateCall, totals: Totals) -> Expr:
    value = call.filtered(call.argument)
    op.needs_type(value)
    return totals.extreme(function, value)


MIN = AggregateFunction((exp.Min,), partial(_extreme, Primitive.MIN), releasable=False)
MAX = AggregateFunction((exp.Max,), partial(_extreme, Primitive.MAX), releasable=False)
