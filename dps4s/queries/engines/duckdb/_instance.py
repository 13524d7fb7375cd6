"""A DuckDB of our own, in memory, that can read some files and do nothing else."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Collection
from contextlib import nullcontext
from pathlib import Path

import duckdb

from dps4s._errors import InputError
from dps4s.queries.engines.duckdb._file import OFFLINE, DuckDBFile, text_literal
from dps4s.queries.engines.duckdb._locks import SharedFile

_LEAST_MEMORY_MB, _MEMORY_MB_PER_THREAD = 1200, 150


class Instance:
    """It may read the Parquet files in `paths`, and has `database` attached."""

    def __init__(self, paths: Collection[str], database: Path | None) -> None:
        self._paths = frozenset(paths)
        self._shared = SharedFile(database) if database else None
        spill = tempfile.mkdtemp(prefix="dps4s-")
        self.connection = duckdb.connect(config={**OFFLINE, "temp_directory": spill})
        self._close = weakref.finalize(
            self, _clean_up, self.connection, self._shared, spill, os.getpid()
        )
        try:
            with self._shared.attaching() if self._shared else nullcontext():
                self.file = DuckDBFile(self.connection, database) if database else None
            self._lock_down()
        except BaseException:
            self.close()
            raise

    def serves(self, paths: Collection[str]) -> bool:
        """Whether it may read these files, and its database is still the one at that path."""
        return (
            self._close.alive
            and self._paths.issuperset(paths)
            and (self._shared is None or self._shared.is_current())
        )

    def was_written_to(self) -> bool:
        return self._shared is not None and self._shared.was_written_to()

    def close(self) -> None:
        self._close()

    def _lock_down(self) -> None:
        execute = self.connection.execute
        (threads,) = execute("SELECT current_setting('threads')").fetchall()[0]
        usual = f"{max(_LEAST_MEMORY_MB, _MEMORY_MB_PER_THREAD * threads)}MB"
        limit = os.environ.get("DPS4S_MEMORY_LIMIT") or usual
        try:
            execute(f"SET memory_limit = {text_literal(limit)}")
        except duckdb.Error:
            raise InputError(f"DPS4S_MEMORY_LIMIT must be a size like 8GB, not {limit}") from None
        settings = {
            # With statistics, one row's value can change what a condition gives for other rows.
            "disabled_optimizers": "'statistics_propagation'",
            "TimeZone": "'UTC'",
            "Calendar": "'gregorian'",
            "enable_progress_bar": "false",
            "preserve_insertion_order": "false",
            "python_enable_replacements": "false",
            "enable_external_file_cache": "false",
            "arrow_large_buffer_size": "true",
            "allowed_paths": f"[{', '.join(map(text_literal, self._paths))}]",
            "enable_external_access": "false",
            "lock_configuration": "true",
        }
        execute("; ".join(f"SET {name} = {value}" for name, value in settings.items())).fetchall()


def _clean_up(
    connection: duckdb.DuckDBPyConnection, shared: SharedFile | None, spill: str, process: int
) -> None:
    if os.getpid() != process:  # A forked child runs this too when it exits.
        return
    with shared.closing() if shared else nullcontext():
        connection.close()
    shutil.rmtree(spill, ignore_errors=True)
