"""A table in one or more Parquet files, which DuckDB scans itself."""

import glob
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from dps4s._errors import PolicyError
from dps4s.queries._names import NameMap, quoted
from dps4s.queries._policy import TablePolicy
from dps4s.queries._types import ColumnType
from dps4s.queries.files._conversion import converted, duckdb_column_type
from dps4s.queries.files._spellings import literal


class ParquetTable:
    def __init__(self, files: Sequence[Path], table: TablePolicy) -> None:
        import duckdb

        self._table = table
        # The type of a partition column would otherwise be guessed from its values.
        partitioned = all("=" in file.parent.name for file in files) and table.file not in files
        self._scan = (
            f"read_parquet([{', '.join(literal(glob.escape(os.fspath(f))) for f in files)}], "
            f"union_by_name = {len(files) > 1}, hive_partitioning = {partitioned}"
            f"{', hive_types_autocast = false' if partitioned else ''})"
        )
        try:
            with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as db:
                described = db.execute(f"DESCRIBE FROM {self._scan}").fetchall()
        except duckdb.Error:
            where = files[0] if len(files) == 1 else os.path.commonpath(files)
            raise PolicyError(f"cannot read {where} as Parquet: it may be damaged") from None
        self._stored = NameMap({name: stored for name, stored, *_ in described})
        self.types = {name: duckdb_column_type(stored) for name, stored in self._stored.items()}

    def relation(self, types: Mapping[str, ColumnType]) -> str:
        selected = []
        for name, wanted in types.items():
            column = f"stored.{quoted(self._stored.spelling(name))}"
            value = converted(column, self._stored[name], wanted, self._table.form)
            selected.append(f"{value} AS {quoted(name)}")
        return f"(SELECT {', '.join(selected) or 'NULL AS nothing'} FROM {self._scan} AS stored)"
