"""Finding the files of a table."""

import re
from pathlib import Path

from dps4s._errors import PolicyError
from dps4s.queries._names import fold, suggestion
from dps4s.queries._policy import Policy
from dps4s.queries.files._databases import refuse_databases

_SUFFIX = re.compile(r"\.(parquet|pq|(csv|tsv|tab|psv|txt|tbl)(\.gz)?)$", re.IGNORECASE)


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def list_tables(source: Path) -> dict[str, list[Path]]:
    """The files and folders of Parquet parts in `source`, by the names of their tables."""
    tables: dict[str, list[Path]] = {}
    try:
        for path in sorted(source.iterdir()) if source.is_dir() else [source]:
            visible = path == source or not path.name.startswith((".", "_", "~$"))
            if visible and (_parts(path) if path.is_dir() else _SUFFIX.search(path.name)):
                tables.setdefault(_SUFFIX.sub("", path.name), []).append(path)
    except OSError as error:
        raise PolicyError(f"cannot read {source}: {error.strerror}") from None
    return tables


def table_files(policy: Policy, name: str) -> list[Path]:
    """The one file of a declared table, or its Parquet parts."""
    files = find_files(policy, name)
    refuse_databases(filter(is_parquet, files), "Parquet")
    return files


def find_files(policy: Policy, name: str) -> list[Path]:
    """`table_files` by their names alone, for a caller that will not open them."""
    path = policy.tables[name].file or _find(policy, name)
    if not path.exists():
        raise PolicyError(f"there is no file {path}, which tables.{name}.file names")
    files = _parts(path) if path.is_dir() else [path]
    if not files:
        raise PolicyError(f"{path} holds no Parquet file for the table {name}")
    return files


def _find(policy: Policy, name: str) -> Path:
    source = policy.source.path
    if source is None:
        raise PolicyError(f"the table {name} has no data: set source.path, or pass it in tables=")
    if not source.exists():
        raise PolicyError(f"there is no file or folder {source}, which source.path names")
    if source.is_file() and len(policy.tables) == 1:
        return source
    tables = list_tables(source)
    found = [path for stem in tables if fold(stem) == fold(name) for path in tables[stem]]
    if len(found) > 1:
        raise PolicyError(
            f"both {found[0]} and {found[1].name} could be the table {name}: "
            f"choose one with tables.{name}.file"
        )
    if not found:
        raise PolicyError(
            f"{source} has no CSV or Parquet file for the table {name}{suggestion(name, tables)}"
        )
    return found[0]


def _parts(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if is_parquet(path)
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
