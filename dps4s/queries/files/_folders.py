"""Finding the files of a table."""

import os
import re
from pathlib import Path

from dps4s._errors import PolicyError
from dps4s.queries._names import fold, suggestion
from dps4s.queries.files._databases import refuse_databases
from dps4s.queries.policy._policy import Policy

_SUFFIX = re.compile(r"\.(parquet|pq|(csv|tsv|tab|psv|txt|tbl)(\.gz)?)$", re.IGNORECASE)


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def list_tables(source: Path, only: str | None = None) -> dict[str, list[Path]]:
    """The files and folders of Parquet parts in `source`, by table; or those of `only` one."""
    tables: dict[str, list[Path]] = {}
    try:
        folder, names = (
            (source, os.listdir(source)) if source.is_dir() else (source.parent, [source.name])
        )
        for name in sorted(names):
            table = _SUFFIX.sub("", name)
            if only is None or fold(table) == fold(only):
                path = folder / name
                visible = path == source or not name.startswith((".", "_", "~$"))
                if visible and (_parts(path) if path.is_dir() else table != name):
                    tables.setdefault(table, []).append(path)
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
    found = [path for paths in list_tables(source, name).values() for path in paths]
    if len(found) > 1:
        raise PolicyError(
            f"both {found[0]} and {found[1].name} could be the table {name}: "
            f"choose one with tables.{name}.file"
        )
    if not found:
        hint = suggestion(name, list_tables(source))
        raise PolicyError(f"{source} has no CSV or Parquet file for the table {name}{hint}")
    return found[0]


def _parts(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.rglob("*")
        if is_parquet(path)
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
