"""Finding a declared table for Spark: a DataFrame, Parquet files, or an entry of the catalogue."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dps4s._errors import PolicyError
from dps4s.queries._policy import Policy, TablePolicy
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.engines._views import unsafe_view
from dps4s.queries.engines._workspace import first_line
from dps4s.queries.files import table_files
from dps4s.queries.files._folders import is_parquet
from dps4s.queries.sql._guard_spark import GUARD

_KINDS: Mapping[str, Kind] = {
    **dict.fromkeys(("byte", "short", "integer", "long"), "integer"),
    **dict.fromkeys(("float", "double"), "float"),
    **dict.fromkeys(("string", "char", "varchar"), "text"),
    **dict.fromkeys(("timestamp", "timestamp_ntz"), "timestamp"),
    "boolean": "boolean",
    "date": "date",
}
_ROW_WISE_STEP = re.compile(
    r"Project|Filter|SubqueryAlias|View|Union|Sort|Repartition\w*|RebalancePartitions"
    r"|ResolvedHint|WithCTE|CTERelation\w+|\w*Relation(V2)?|LogicalRDD|Range"
)
_SUBQUERY = re.compile(r"\b(scalar-subquery|exists|list)#\d+ \[")
_EXPRESSIONS = re.compile(r"^[ :+-]*(?:\*\(\d+\) )?(?:Project|Filter|Sort) (.*)", re.MULTILINE)
# Any call but these, and any arithmetic but division by a positive constant.
_UNSAFE = re.compile(
    r"\b(?!(?:isnull|isnotnull|coalesce|try_cast|decimal|StartsWith|EndsWith|Contains)\()"
    r"(?!cast\(\S+ as string\))\w+\(| [-+*] | (?:/|%|div) (?![1-9])|-\w+#"
)
_CONSTRUCTS = {"Aggregate": "an aggregate", "GlobalLimit": "LIMIT", "Deduplicate": "DISTINCT"}


def is_spark_frame(frame: object) -> bool:
    return type(frame).__module__.startswith("pyspark.sql")


def column_type(data_type: Any) -> ColumnType:
    name = type(data_type).__name__
    if name == "DecimalType" and 0 <= data_type.scale <= data_type.precision:
        return ColumnType("decimal", data_type.precision, data_type.scale)
    return ColumnType(_KINDS.get(type(data_type).typeName(), "other"))


def parquet_files(policy: Policy, table: TablePolicy) -> list[Path]:
    """A table's local Parquet files, or none if it is stored in another way."""
    path = policy.source.path
    if not table.file and path and path.is_file() and not is_parquet(path):
        return []
    return [file for file in table_files(policy, table.name) if is_parquet(file)]


def read_files(session: Any, files: list[Path]) -> Any:
    reader = session.read.option("mergeSchema", len(files) > 1)
    if all("=" in file.parent.name for file in files):
        base = next(folder for folder in files[0].absolute().parents if "=" not in folder.name)
        reader = reader.option("basePath", f"file://{base}")
    # Spark reads a path as a pattern.
    paths = (re.sub(r"[][*?{}\\]", r"\\\g<0>", f"file://{file.absolute()}") for file in files)
    return reader.parquet(*paths)


def read_remote(session: Any, folder: str, table: TablePolicy) -> Any:
    from pyspark.errors import AnalysisException

    for name in (f"{table.name}.parquet", table.name):
        try:
            frame = session.read.parquet(f"{folder.rstrip('/')}/{name}")
            frame.schema  # noqa: B018 - Spark Connect looks for the files only now.
        except AnalysisException:
            continue
        return frame
    raise PolicyError(f"source.path has no Parquet file or folder for the table {table.name}")


def read_catalogue(session: Any, table: TablePolicy) -> Any:
    from pyspark.errors import AnalysisException

    name = ".".join(map(GUARD.quote, table.name.split(".")))
    try:
        frame = session.table(name)
        frame.schema  # noqa: B018 - Spark Connect looks for the table only now.
    except AnalysisException as error:
        raise PolicyError(f"Spark has no table {table.name}: {first_line(error)}") from None
    if not table.public:
        check_plan(table.name, session.sql(f"EXPLAIN EXTENDED SELECT * FROM {name}").first()[0])
    return frame


def check_plan(table: str, explained: str) -> None:
    """Refuse a view unless its plan works on one row at a time, and cannot fail."""
    plans = re.search(
        r"^== Analyzed Logical Plan ==\n.*?\n(.*)^== Optimized Logical Plan ==(.*)^== Physical",
        explained,
        re.DOTALL | re.MULTILINE,
    )
    if plans is None:
        raise unsafe_view(table, "a plan that dps4s cannot check")
    analysed, optimised = plans.groups()
    for step in re.findall(r"^[ :]*[+:]- [!~']?(\w+)", analysed, re.MULTILINE):
        if not _ROW_WISE_STEP.fullmatch(step):
            raise unsafe_view(table, _CONSTRUCTS.get(step, step.upper()))
    if _SUBQUERY.search(analysed):
        raise unsafe_view(table, "a subquery")
    # The optimiser has dropped the casts that change nothing, and worked out the constants.
    for expressions in _EXPRESSIONS.findall(optimised):
        if found := _UNSAFE.search(expressions):
            raise unsafe_view(table, found[0].strip(" (") if "(" in found[0] else "arithmetic")
