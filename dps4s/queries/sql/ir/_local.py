"""Working out constants, and expressions of released values, in an empty in-memory DuckDB."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from dps4s._process.forks import in_each_child, keep_for_ever
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._guard import Value
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.sql.ir._id_uses import with_ids_matched
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._render import Renderer
from dps4s.queries.sql.ir._tree import Block, Call, Constant, Expr, Source

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_ARROW_TYPES = {
    "integer": "int64",
    "float": "float64",
    "text": "string",
    "boolean": "bool",
    "date": "date32",
    "timestamp": "timestamp[us]",
}


def sandbox() -> "DuckDBPyConnection":
    """An empty database that can reach no file and no Python variable."""
    import duckdb

    database = duckdb.connect(config={"threads": 1, "temp_directory": ""})
    database.execute(
        "SET python_enable_replacements = false; SET enable_progress_bar = false;"
        "SET autoinstall_known_extensions = false; SET enable_external_access = false;"
        "SET lock_configuration = true"
    )
    return database


_database = cache(sandbox)


def _leave_database_to_parent() -> None:
    """A forked child lacks its threads, and would crash on closing it."""
    if _database.cache_info().currsize:
        keep_for_ever(_database())
        _database.cache_clear()


in_each_child(_leave_database_to_parent)


def arrow_column(values: Sequence[Value], type: ColumnType) -> Any:
    import pyarrow

    if type.kind == "decimal":
        return pyarrow.array(values, pyarrow.decimal128(type.precision, type.scale))
    return pyarrow.array(values, pyarrow.type_for_alias(_ARROW_TYPES[type.kind]))


def run_locally(sql: str, tables: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """The rows of a SELECT on some Arrow tables."""
    with _database().cursor() as cursor:
        for name, table in tables.items():
            cursor.register(name, table)
        return cursor.execute(sql).fetchall()


def _no_table(source: Source, types: Mapping[str, ColumnType]) -> str:
    raise AssertionError("a constant reads no table")


def call(
    operator: Operator | ScalarFunction,
    operands: tuple[Expr, ...],
    type: ColumnType,
    options: tuple[Any, ...] = (),
) -> Expr:
    """An operation, which is worked out at once if its operands are constants."""
    expr = with_ids_matched(Call(operator, operands, type, options))
    if not all(isinstance(operand, Constant) for operand in expr.operands):
        return expr
    sql = Renderer(guard_for("duckdb"), _no_table).union([Block(outputs=(expr,))])
    return Constant(run_locally(sql, {})[0][0], type)
