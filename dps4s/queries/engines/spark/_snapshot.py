"""One query's own session on Spark, in which each table is found, checked and pinned once."""

import time
from contextlib import ExitStack
from typing import Any, NamedTuple

from dps4s._errors import EngineError
from dps4s.queries._names import NameMap
from dps4s.queries.engines.spark import _files as files
from dps4s.queries.engines.spark import _tables as tables
from dps4s.queries.engines.spark._origins import Forms
from dps4s.queries.engines.spark._parquet import ParquetReader
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy


class _Pinned(NamedTuple):
    table: str
    versions: files.Versions
    listing: str | None
    """The view whose listing Spark may change, if the files were not listed here."""


class Snapshot:
    def __init__(self, session: Any, policy: Policy, seen: dict[str, files.Versions]) -> None:
        """`seen` has each table's files as the last snapshot found them, and is kept up to date."""
        self.session = session
        self.held = ExitStack()
        self.schemas: dict[str, NameMap[Any] | None] = {}
        self.forms: dict[str, dict[str, Forms]] = {}
        self._policy, self._seen = policy, seen
        self._parquet = ParquetReader(session)
        self._pinned: dict[str, _Pinned] = {}

    def has(self, view: str) -> bool:
        return view in self._pinned

    def pin_rows(self, view: str, table: TablePolicy, frame: Any) -> None:
        frame.createOrReplaceTempView(view)
        self._pinned[view] = _Pinned(table.name, {}, None)

    def pin_frame(self, view: str, table: TablePolicy) -> None:
        """A DataFrame, which came with the session as the `source_view` of `view`."""
        self._pin_source(view, table, time.time())

    def pin_table(self, view: str, table: TablePolicy) -> None:
        source, started = self._policy.source, time.time()
        if table.file or source.path:
            self._pin_files(view, table, started)
            return
        if source.remote:
            frame = tables.read_remote(self.session, source.remote, table)
        else:
            frame, forms = tables.read_catalogue(self.session, table)
            self.forms[table.name] = dict(zip(frame.columns, forms, strict=False))
        frame.createOrReplaceTempView(source_view(view))
        self._pin_source(view, table, started)

    def check_unchanged(self, sql: str) -> None:
        """New files may have joined a table, but none that was listed may differ or be gone."""
        for view, (table, versions, listing) in self._pinned.items():
            if view in sql and versions:
                now = files.listed(self.session.table(listing)) if listing else versions
                if not versions.items() <= files.versions(now).items():
                    raise EngineError(
                        f"the tables have changed: a file of {table} was replaced during the query"
                    )

    def _pin_files(self, view: str, table: TablePolicy, started: float) -> None:
        paths = tables.parquet_files(self._policy, table)
        if not paths:
            raise EngineError(f"the files of {table.name} have just changed: ask again")
        versions = files.versions(map(files.address, paths))
        roots = {next(f for f in path.absolute().parents if "=" not in f.name) for path in paths}
        # Beside a table's one file, `_temporary` would belong to something else.
        roots -= {self._policy.source.path and self._policy.source.path.absolute()}
        if table.file not in paths and self._policy.source.path not in paths:
            files.check_written(self.session, table.name, map(files.address, roots), started)
        self._parquet.read(list(versions)).createOrReplaceTempView(view)
        self._pinned[view] = _Pinned(table.name, versions, None)

    def _pin_source(self, view: str, table: TablePolicy, started: float) -> None:
        session, source = self.session, source_view(view)
        versions = files.versions(files.listed(session.table(source)))
        if files.is_stale(session, source, versions, self._seen.get(table.name, {})):
            session.catalog.refreshTable(source)
            versions = files.versions(files.listed(session.table(source)))
        self._seen[table.name] = versions
        roots, is_bare_parquet = files.layout(session, source)
        names = {file.rpartition("/")[2] for file in versions}
        folders = [root for root in roots if root.rpartition("/")[2] not in names]
        files.check_written(session, table.name, folders, started)
        frame = session.table(source)
        if is_bare_parquet and versions:
            frame = self._parquet.mended(frame, list(versions))
        frame.createOrReplaceTempView(view)
        self._pinned[view] = _Pinned(table.name, versions, source)


def source_view(view: str) -> str:
    """The name of a table as Spark has it, before its cells are made safe to read."""
    return f"{view}_source"
