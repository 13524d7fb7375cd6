"""Variances and standard deviations: a count, and the sums of deviations and of their squares."""

from functools import partial

from sqlglot import exp

from dps4s.queries.dialects.functions._numbers import SQRT
from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.sql.aggregates._entry import AggregateCall, AggregateFunction, Totals, clamped
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._casts import constant
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import Expr

_minus = partial(op.arithmetic, Operator.SUBTRACT)
_times = partial(op.arithmetic, Operator.MULTIPLY)
_over = partial(op.arithmetic, Operator.DIVIDE)


def _variance(call: AggregateCall, totals: Totals, lost: int) -> Expr:
    """With `lost` degrees of freedom taken from the count."""
    value = call.number()
    count = totals.count(value, call.text, minor=True)
    shift = _over(totals.deviations(value, call.text, minor=True), count)
    spread = _minus(_over(totals.squares(value, call.text), count), _times(shift, shift))
    bounds = totals.range_of(value)
    width = bounds.high - bounds.low
    spread = clamped(spread, ValueRange(0, width * width / 4))
    factor = _over(count, _minus(count, constant(lost)))
    return op.case([(op.compare(Operator.GREATER, count, constant(lost)), _times(spread, factor))])


def _deviation(call: AggregateCall, totals: Totals, lost: int) -> Expr:
    return op.apply(SQRT, _variance(call, totals, lost))


VAR_SAMP = AggregateFunction((exp.Variance,), partial(_variance, lost=1))
VAR_POP = AggregateFunction((exp.VariancePop,), partial(_variance, lost=0))
STDDEV_SAMP = AggregateFunction((exp.Stddev, exp.StddevSamp), partial(_deviation, lost=1))
STDDEV_POP = AggregateFunction((exp.StddevPop,), partial(_deviation, lost=0))
