"""Exact arithmetic on weights, in each engine's SQL.

A weight has up to 92 bits, so sums use each engine's 38-digit integer, called wide here. Wide
integers and doubles are converted through two 64-bit words, because the direct casts differ:
PostgreSQL keeps 15 digits of a double, Spark its shortest decimal, and DuckDB rounds twice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dps4s.queries._types import Kind

WORD_BITS = 62
_WORD = 1 << WORD_BITS


@dataclass(frozen=True)
class Dialect:
    """Type names, and templates in which `{0}` stands for the operand."""

    double: str
    text: str
    wide: str
    summand: str
    """An integer, in a type whose sum is wide."""
    truncated: str
    """A double below 2**63, cut towards zero to a 64-bit integer."""
    high_word: str
    low_word: str
    byte_length: str
    digest_below: str
    """Whether the SHA-256 of the text `{0}` is below the 64 hexadecimal digits `{1}`."""
    exported_text: str
    """Text in a form that sorts as its bytes do, and that cannot fail to decode."""
    spellings: Mapping[Kind, str]
    """Values with only one spelling, for the types in which equal values may have several."""
    fence: str = ""
    """Stops the optimiser from copying a subquery's expressions to each place that uses them."""

    def number(self, value: float) -> str:
        return f"CAST('{float(value)!r}' AS {self.double})"

    def sum(self, operand: str) -> str:
        return f"coalesce(sum({self.summand.format(operand)}), 0)"

    def words(self, operand: str) -> tuple[str, str]:
        """A non-negative wide integer as its high and low words."""
        return self.high_word.format(operand), self.low_word.format(operand)

    def to_double(self, operand: str) -> str:
        """A non-negative wide integer, rounded just as `ExactSums.floats` rounds it."""
        high, low = (f"CAST({word} AS {self.double})" for word in self.words(operand))
        return f"({high} * {self.number(_WORD)} + {low})"

    def to_wide(self, operand: str) -> str:
        """A double below 2**124, cut towards zero to a wide integer."""
        high = self.truncated.format(f"{operand} / {self.number(_WORD)}")
        rest = f"{operand} - CAST({high} AS {self.double}) * {self.number(_WORD)}"
        return f"(CAST({high} AS {self.wide}) * {_WORD} + {self.truncated.format(rest)})"


DUCKDB = Dialect(
    double="DOUBLE",
    text="VARCHAR",
    wide="HUGEINT",
    summand="{0}",
    truncated="CAST(trunc({0}) AS BIGINT)",
    high_word=f"CAST(CAST({{0}} AS HUGEINT) >> {WORD_BITS} AS BIGINT)",
    low_word=f"CAST({{0}} & {_WORD - 1} AS BIGINT)",
    byte_length="strlen({0})",
    digest_below="sha256({0}) < '{1}'",
    exported_text="{0}",
    spellings={"float": "{0} + CAST(0 AS DOUBLE)"},
)

_POSTGRES_BYTES = "convert_to({0}, getdatabaseencoding())"
POSTGRES = Dialect(
    double="double precision",
    text="text",
    wide="numeric",
    summand="{0}",
    truncated="CAST(trunc({0}) AS bigint)",
    high_word=f"CAST(div({{0}}, {_WORD}) AS bigint)",
    low_word=f"CAST(mod({{0}}, {_WORD}) AS bigint)",
    byte_length="octet_length({0})",
    digest_below=f"sha256({_POSTGRES_BYTES}) < decode('{{1}}', 'hex')",
    exported_text=f"encode({_POSTGRES_BYTES}, 'hex')",
    spellings={"float": "{0} + 0", "decimal": "trim_scale({0})"},
    fence=" OFFSET 0",
)

SPARK = Dialect(
    double="DOUBLE",
    text="STRING",
    wide="DECIMAL(38, 0)",
    summand="CAST({0} AS DECIMAL(38, 0))",
    truncated="CAST({0} AS BIGINT)",
    high_word=f"({{0}} div {_WORD})",
    low_word=f"CAST({{0}} % {_WORD} AS BIGINT)",
    byte_length="octet_length({0})",
    digest_below="sha2({0}, 256) < '{1}'",
    exported_text="CAST({0} AS BINARY)",
    spellings={"float": "{0} + 0D"},
)


def select(columns: Sequence[str], source: str, *, where: str = "", by: Sequence[str] = ()) -> str:
    """A SELECT of `by` and then `columns`.

    >>> select(["count(*) AS n"], "t", where="x > 0", by=["g"])
    'SELECT g, count(*) AS n FROM t WHERE x > 0 GROUP BY g'
    """
    return (
        f"SELECT {', '.join([*by, *columns])} FROM {source}"
        + (f" WHERE {where}" if where else "")
        + (f" GROUP BY {', '.join(by)}" if by else "")
    )
