"""Finding a declared table for Spark: a DataFrame, Parquet files, or an entry of the catalogue."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dps4s._errors import PolicyError
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._spark import GUARD
from dps4s.queries.engines._failures import first_line
from dps4s.queries.engines.spark._connect_views import checked_table
from dps4s.queries.engines.spark._origins import Forms, plan_forms
from dps4s.queries.engines.spark._session import is_remote
from dps4s.queries.engines.spark._views import check_plan
from dps4s.queries.files import table_files
from dps4s.queries.files._folders import is_parquet
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy

_KINDS: Mapping[str, Kind] = {
    **dict.fromkeys(("byte", "short", "integer", "long"), "integer"),
    **dict.fromkeys(("float", "double"), "float"),
    **dict.fromkeys(("string", "char", "varchar"), "text"),
    **dict.fromkeys(("timestamp", "timestamp_ntz"), "timestamp"),
    "boolean": "boolean",
    "date": "date",
}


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


def read_catalogue(session: Any, table: TablePolicy) -> tuple[Any, list[Forms]]:
    """A DataFrame, and unless it is public, the forms that each column's values have had."""
    from pyspark.errors import AnalysisException

    name = ".".join(map(GUARD.quote, table.name.split(".")))
    try:
        frame = session.table(name)
        frame.schema  # noqa: B018 - Spark Connect looks for the table only now.
    except AnalysisException as error:
        raise PolicyError(f"Spark has no table {table.name}: {first_line(error)}") from None
    if table.public:
        return frame, []
    if is_remote(session):
        return checked_table(session, name, table.name)
    check_plan(session, frame, table.name)
    return frame, plan_forms(frame)
