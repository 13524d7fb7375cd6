"""Noticing that a table's files are not what Spark listed.

Spark reads a file up to the length that it had when it was listed, and takes a folder that a job
has just emptied for an empty table. Neither is an error to it.
"""

import re
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

from dps4s._errors import EngineError
from dps4s.queries.engines.spark._session import is_remote
from dps4s.queries.files._stored import file_version

Versions: TypeAlias = Mapping[str, tuple[int, ...]]
"""By each file's address. A version is empty if this process cannot see the file."""

_LISTING = r"Location: (?:InMemory|Catalog)FileIndex\(\d+ paths\)\[(.*?)\], PartitionFilters"
_BARE_SCAN = r"== Optimized Logical Plan ==\nRelation .* parquet\n\n== Physical Plan =="


class FileLayout(NamedTuple):
    """Where the files beneath a view are."""

    roots: list[str]
    is_bare_parquet: bool
    """Whether the view is every row of Parquet files, and nothing else."""


def address(path: Path) -> str:
    return f"file://{path.absolute()}"


def local_path(file: str) -> Path | None:
    found = re.fullmatch(r"file:(?://)?(/.*)", file, re.DOTALL)
    return Path(found[1]) if found else None


def as_pattern(file: str) -> str:
    """Spark reads an address as a pattern."""
    return re.sub(r"[][*?{}\\]", r"\\\g<0>", file)


def listed(frame: Any) -> list[str]:
    return sorted(map(unquote, frame.inputFiles()))


def versions(files: Iterable[str]) -> Versions:
    return {file: file_version(path) if (path := local_path(file)) else () for file in files}


def layout(session: Any, view: str) -> FileLayout:
    """Spark Connect shows this only in the text of a plan."""
    (plan,) = session.sql(f"EXPLAIN EXTENDED SELECT * FROM {view}").collect()[0]
    roots = [root for roots in re.findall(_LISTING, plan) for root in roots.split(", ") if root]
    return FileLayout(roots, bool(roots and re.search(_BARE_SCAN, plan)))


def is_stale(session: Any, view: str, now: Versions, before: Versions) -> bool:
    """Whether a DataFrame still holds a listing of files that have since been replaced."""
    if any(before.get(file, version) != version for file, version in now.items()):
        return True
    unseen = [file for file, version in now.items() if not version]
    if unseen:
        return not _exists(session, unseen[0])
    if not now or is_remote(session):
        return False
    # Only a session in this process shows the lengths that were listed.
    leaves = session.table(view)._jdf.queryExecution().optimizedPlan().collectLeaves()
    for leaf in map(leaves.apply, range(leaves.size())):
        if _kind(leaf) == "LogicalRelation" and _kind(leaf.relation()) == "HadoopFsRelation":
            index = leaf.relation().location()
            if _kind(index) == "InMemoryFileIndex":
                paths = (local_path(unquote(file)) for file in index.inputFiles())
                if index.sizeInBytes() != sum(path.stat().st_size for path in paths if path):
                    return True
    return False


def check_written(session: Any, table: str, folders: Iterable[str], listed_at: float) -> None:
    """A job works in `_temporary`, and leaves `_SUCCESS`, which it removes first to overwrite."""
    for folder in folders:
        done = f"{folder}/_SUCCESS"
        if _exists(session, f"{folder}/_temporary") and not _exists(session, done):
            raise EngineError(
                f"a job is writing the table {table}: ask again when it has finished. If it "
                "failed, write the table again, or remove its folder _temporary"
            )
        with suppress(OSError):
            if (path := local_path(done)) and listed_at < path.stat().st_mtime <= time.time():
                raise EngineError(f"a job was writing the table {table}: ask again")


def _exists(session: Any, file: str) -> bool:
    from pyspark.errors import AnalysisException

    path = local_path(file)
    if path and (path.exists() or not is_remote(session)):
        return path.exists()
    try:
        session.read.format("binaryFile").load(as_pattern(file)).schema  # noqa: B018
    except AnalysisException:
        return False
    return True


def _kind(java_object: Any) -> str:
    return str(java_object.getClass().getSimpleName())
