"""Turning a parsed expression into a typed one."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Protocol

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries.dialects.functions._text import LOWER, LTRIM, RTRIM, TRIM
from dps4s.queries.sql.ir import _dates as dates
from dps4s.queries.sql.ir._casts import constant, parse_number
from dps4s.queries.sql.ir._operations import (
    all_of,
    any_of,
    apply,
    case,
    compare,
    condition,
    is_null,
    negation,
    one_of,
    same,
)
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import NULL, Expr
from dps4s.queries.sql.resolve._aggregate_calls import is_aggregate
from dps4s.queries.sql.resolve._functions import (
    CALLS,
    Callee,
    called,
    convert,
    fixed_text,
    like,
    named_type,
)
from dps4s.queries.sql.resolve._syntax import (
    Node,
    allow_only,
    call_key,
    excerpt,
    function_name,
    refusal,
)

_OPPOSITES = {exp.EQ: exp.NEQ, exp.LT: exp.GTE, exp.LTE: exp.GT}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_COMPARISONS = {
    exp.EQ: Operator.EQUAL,
    exp.NEQ: Operator.UNEQUAL,
    exp.LT: Operator.LESS,
    exp.LTE: Operator.LESS_OR_EQUAL,
    exp.GT: Operator.GREATER,
    exp.GTE: Operator.GREATER_OR_EQUAL,
}
_TRIMS = {"BOTH": TRIM, "LEADING": LTRIM, "TRAILING": RTRIM}
# What the parser notes about the dialect, and not about the query.
_DIALECT_FLAGS = ("safe", "coalesce", "ignore_nulls", "zero_based", "date_part_boundary", "is_nvl")


class Context(Protocol):
    """The parts of an expression whose meaning depends on where it stands."""

    def key(self, node: Node) -> Expr | None:
        """The value of a node that is written just as a key of the GROUP BY is."""

    def column(self, node: Node) -> Expr: ...

    def aggregate(self, node: Node) -> Expr: ...

    def exists(self, query: Node) -> Expr: ...

    def scalar(self, query: Node) -> Expr: ...

    def among(self, operator: Operator, operands: list[Expr], query: Node) -> Expr:
        """Whether the comparison holds with any row of the query."""


def translate(node: Node, context: Context) -> Expr:
    """The typed form of an expression, or a refusal."""
    return _Translator(context).translate(node)


class _Translator:
    def __init__(self, context: Context) -> None:
        self._context = context

    def translate(self, node: Node) -> Expr:
        if (grouped := self._context.key(node)) is not None:
            return grouped
        if is_aggregate(node):
            return self._context.aggregate(node)
        if type(node) in _COMPARISONS:
            return self._comparison(node)
        if (key := call_key(node)) in CALLS:
            return self._function(node, *CALLS[key])
        if type(node) not in _SYNTAX:
            raise refusal(node)
        method, arguments = _SYNTAX[type(node)]
        allow_only(node, *arguments)
        return method(self, node)

    def _function(self, node: Node, callee: Callee, names: Sequence[str]) -> Expr:
        allow_only(node, "this", *names, *_DIALECT_FLAGS)
        given = [node.args.get(name) for name in names]
        parts = [part for each in given for part in (each if isinstance(each, list) else [each])]
        if isinstance(node, exp.Substring) and parts[1] is None:
            parts[1] = exp.Literal.number(1)
        values = [self.translate(part) for part in parts if part is not None]
        if (result := called(callee, values)) is None:
            raise QueryError(f"`{excerpt(node)}` has the wrong number of arguments")
        return result

    def _comparison(self, node: Node) -> Expr:
        operator, right = _COMPARISONS[type(node)], node.expression
        if isinstance(right, exp.Any) and isinstance(right.this, exp.Query):
            return self._context.among(operator, self._row(node.this), right.this)
        if isinstance(right, exp.All) and isinstance(right.this, exp.Query):
            opposite = _COMPARISONS[_OPPOSITES[type(node)]]
            return negation(self._context.among(opposite, self._row(node.this), right.this))
        if operator is Operator.EQUAL:
            return equal_rows(self._row(node.this), self._row(right))
        return compare(operator, self.translate(node.this), self.translate(right))

    def _row(self, node: Node) -> list[Expr]:
        parts = node.expressions if isinstance(node, exp.Tuple) else [node]
        return [self.translate(part) for part in parts]

    def _connector(self, node: Node) -> Expr:
        parts = (self.translate(part) for part in node.flatten(unnest=False))
        combine = all_of if isinstance(node, exp.And) else any_of
        return combine([condition(part, node.key.upper()) for part in parts])

    def _literal(self, node: Node) -> Expr:
        if not isinstance(node, exp.Literal) or node.is_string:
            if "\0" in node.name:
                raise QueryError("text cannot hold a NUL character")
            return constant(node.name)
        if (value := parse_number(node.name.replace("_", ""))) is None:
            raise QueryError(f"{node.name[:60]} is not a number")
        return value

    def _in(self, node: Node) -> Expr:
        row = self._row(node.this)
        if node.args.get("query"):
            return self._context.among(Operator.EQUAL, row, node.args["query"])
        choices = [self._row(choice) for choice in node.expressions]
        if choices and all(len(choice) == 1 for choice in [row, *choices]):
            return one_of(row[0], [choice[0] for choice in choices])
        return any_of(equal_rows(row, choice) for choice in choices)

    def _is(self, node: Node) -> Expr:
        if not isinstance(node.expression, exp.Null | exp.Boolean):
            raise refusal(node)
        tested = self.translate(node.this)
        if isinstance(node.expression, exp.Null):
            test = is_null(tested)
        else:
            test = same(condition(tested, "IS"), self.translate(node.expression))
        return negation(test) if node.args.get("negate") else test

    def _between(self, node: Node) -> Expr:
        value, low, high = (self.translate(node.args[name]) for name in ("this", "low", "high"))
        return all_of(
            [
                compare(Operator.GREATER_OR_EQUAL, value, low),
                compare(Operator.LESS_OR_EQUAL, value, high),
            ]
        )

    def _like(self, node: Node) -> Expr:
        escape = ""
        if isinstance(node, exp.Escape):
            escape, node = fixed_text(self.translate(node.expression), "an ESCAPE"), node.this
        if not isinstance(node, exp.Like | exp.ILike):
            raise refusal(node)
        text, pattern = self.translate(node.this), self.translate(node.expression)
        if isinstance(node, exp.ILike):
            text, pattern, escape = apply(LOWER, text), apply(LOWER, pattern), escape.lower()
        test = like(text, fixed_text(pattern, "a LIKE pattern"), escape)
        return negation(test) if node.args.get("negate") else test

    def _case(self, node: Node) -> Expr:
        subject = self.translate(node.this) if node.this else None
        whens = []
        for when in node.args["ifs"]:
            test = self.translate(when.this)
            test = test if subject is None else compare(Operator.EQUAL, subject, test)
            whens.append((test, self.translate(when.args["true"])))
        default = node.args.get("default")
        return case(whens, self.translate(default) if default else NULL)

    def _sum(self, node: Node) -> Expr:
        operator = Operator.SUBTRACT if isinstance(node, exp.Sub) else Operator.ADD
        left, right = node.this.unnest(), node.expression.unnest()
        if operator is Operator.ADD and isinstance(left, exp.Interval):
            steps, moment = self._steps(left), self.translate(node.expression)
        elif steps := self._steps(right):
            moment = self.translate(node.this)
        else:
            return dates.add(operator, self.translate(node.this), self.translate(node.expression))
        for step in steps:
            moment = dates.shift(moment, step, 1 if operator is Operator.ADD else -1)
        return moment

    def _steps(self, node: Node) -> list[dates.IntervalTerm]:
        """The terms of an interval, or none if the node is something else."""
        if isinstance(node, exp.Cast) and node.to.is_type("interval"):
            return dates.parse_interval(fixed_text(self.translate(node.this), "an interval"))
        if not isinstance(node, exp.Interval):
            return []
        amount, unit = self.translate(node.this), node.args.get("unit")
        if unit is None:
            return dates.parse_interval(fixed_text(amount, "an interval"))
        # The standard's `DAY (3)`, with a precision, is parsed as a call.
        name = function_name(unit) if isinstance(unit, exp.Func) else unit.name
        if isinstance(node.this, exp.Literal):
            return dates.parse_interval(f"{node.this.name} {name or '?'}")
        return [dates.IntervalTerm(amount, dates.unit_name(name))]

    def _inner(self, node: Node) -> Expr:
        return self.translate(node.this)

    def _same(self, node: Node) -> Expr:
        test = same(self.translate(node.this), self.translate(node.expression))
        return test if isinstance(node, exp.NullSafeEQ) else negation(test)


def equal_rows(left: list[Expr], right: list[Expr]) -> Expr:
    if len(left) != len(right):
        raise QueryError(f"{len(left)} values cannot be compared with {len(right)}")
    return all_of([compare(Operator.EQUAL, *pair) for pair in zip(left, right, strict=True)])


_TWO = ("this", "expression")
_SYNTAX: dict[type, tuple[Callable[[_Translator, Node], Expr], tuple[str, ...]]] = {
    exp.Column: (lambda self, node: self._context.column(node), ("this", "table")),
    exp.Subquery: (lambda self, node: self._context.scalar(node), ("this",)),
    exp.Exists: (lambda self, node: self._context.exists(node.this), ("this",)),
    exp.Literal: (_Translator._literal, ("this", "is_string")),
    exp.RawString: (_Translator._literal, ("this",)),
    exp.ByteString: (_Translator._literal, ("this",)),
    exp.Var: (_Translator._literal, ("this",)),
    exp.Null: (lambda self, node: NULL, ()),
    exp.Boolean: (lambda self, node: constant(bool(node.this)), ("this",)),
    exp.CurrentDate: (lambda self, node: constant(datetime.now(UTC).date()), ()),
    exp.CurrentTimestamp: (lambda self, node: constant(datetime.now(UTC)), ()),
    exp.Paren: (_Translator._inner, ("this",)),
    exp.Try: (_Translator._inner, ("this",)),
    exp.And: (_Translator._connector, _TWO),
    exp.Or: (_Translator._connector, _TWO),
    exp.Not: (lambda self, node: negation(condition(self._inner(node), "NOT")), ("this",)),
    exp.Is: (_Translator._is, (*_TWO, "negate")),
    exp.NullSafeEQ: (_Translator._same, _TWO),
    exp.NullSafeNEQ: (_Translator._same, _TWO),
    exp.In: (_Translator._in, ("this", "expressions", "query")),
    exp.Between: (_Translator._between, ("this", "low", "high")),
    exp.Like: (_Translator._like, (*_TWO, "negate")),
    exp.ILike: (_Translator._like, (*_TWO, "negate")),
    exp.Escape: (_Translator._like, _TWO),
    exp.Case: (_Translator._case, ("this", "ifs", "default")),
    exp.Add: (_Translator._sum, _TWO),
    exp.Sub: (_Translator._sum, _TWO),
    exp.DateAdd: (_Translator._sum, _TWO),
    exp.Trim: (
        lambda self, node: apply(_TRIMS[node.args.get("position") or "BOTH"], self._inner(node)),
        ("this", "position"),
    ),
    **dict.fromkeys(
        (exp.Cast, exp.TryCast),
        (
            lambda self, node: convert(self._inner(node), named_type(node.to)),
            ("this", "to", "safe"),
        ),
    ),
}
