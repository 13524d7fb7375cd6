"""Working out constants, and expressions of released values, in a private in-memory DuckDB."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from dps4s.queries._types import ColumnType
from dps4s.queries.sql._guard import guard_for
from dps4s.queries.sql._render import Renderer
from dps4s.queries.sql._tree import Block, Call, Constant, Expr, Source

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


@cache
def _database() -> "DuckDBPyConnection":
    import duckdb

    return duckdb.connect(config={"enable_external_access": False, "threads": 1})


def run_locally(sql: str, tables: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """The rows of a SELECT on some Arrow tables."""
    with _database().cursor() as cursor:
        for name, table in tables.items():
            cursor.register(name, table)
        return cursor.execute(sql).fetchall()


def _no_table(source: Source, types: Mapping[str, ColumnType]) -> str:
    raise AssertionError("a constant reads no table")


def call(operator: str, operands: tuple[Expr, ...], type: ColumnType, detail: Any = None) -> Expr:
    """An operation, which is worked out at once if its operands are constants."""
    expr = Call(operator, operands, type, detail)
    if not all(isinstance(operand, Constant) for operand in operands):
        return expr
    sql = Renderer(guard_for("duckdb"), _no_table).union([Block(outputs=(expr,))])
    return Constant(run_locally(sql, {})[0][0], type)
