"""The operations that the compiler reasons about. Any other is an entry in `dialects/functions`."""

from enum import Enum, auto


class Operator(Enum):
    """The value is the spelling in SQL, for those that have one."""

    EQUAL = "="
    UNEQUAL = "<>"
    LESS = "<"
    LESS_OR_EQUAL = "<="
    GREATER = ">"
    GREATER_OR_EQUAL = ">="
    AND = "AND"
    OR = "OR"
    NOT = "NOT"
    IS_NULL = "IS NULL"
    IN = "IN"
    CASE = "CASE"
    COALESCE = "coalesce"
    LEAST = "least"
    GREATEST = "greatest"
    CAST = "CAST"
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    QUOTIENT = "//"
    REMAINDER = "%"
    ABS = "abs"
    """The second operand is the first negated, and NULL if that overflows."""
    AT_LEAST = "at least"
    AT_MOST = "at most"
    FINITE = "finite"
    ADD_SMALL = "add small"
    """A sum of the planner's own small integers, which needs no guard."""
    ROW = "row"
    """The operands of one COUNT(DISTINCT). It is taken apart before any SQL is written."""


class Primitive(Enum):
    """What an engine computes over a group. Every aggregate function is written with these."""

    COUNT = "count"
    COUNT_DISTINCT = "count distinct"
    SUM = "sum"
    MIN = "min"
    MAX = "max"
    CENTRE = "centre"
    """A released number near the values, the same in every group. No engine computes it."""
    DEVIATIONS = "deviations"
    """The sum of the values less the centre."""
    SQUARES = "squares"
    """The sum of the squares of those."""

    @property
    def counts(self) -> bool:
        return self in (Primitive.COUNT, Primitive.COUNT_DISTINCT)

    @property
    def picks(self) -> bool:
        """Whether it gives one of its operand's values."""
        return self in (Primitive.MIN, Primitive.MAX)


class SubqueryKind(Enum):
    EXISTS = auto()
    IN = auto()
    SCALAR = auto()
    MAY_REPEAT = auto()
    """As `Guard.may_repeat`."""


EQUALITIES = (Operator.EQUAL, Operator.UNEQUAL)
BELOW = (Operator.LESS, Operator.LESS_OR_EQUAL)
ABOVE = (Operator.GREATER, Operator.GREATER_OR_EQUAL)
COMPARISONS = (*EQUALITIES, *BELOW, *ABOVE)
CONNECTIVES = (Operator.AND, Operator.OR)
CHOICES = (Operator.CASE, Operator.COALESCE)
EXTREMES = (Operator.LEAST, Operator.GREATEST)
ARITHMETIC = tuple(map(Operator, ("+", "-", "*", "/", "//", "%")))
