"""One table of the policy's TOML, with errors that name the key to change."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from dps4s._errors import PolicyError
from dps4s.queries._names import fold, suggestion


class Section:
    """Typed access to a mapping. A key that is absent gives None. No error quotes a value."""

    def __init__(self, where: str, mapping: object, keys: Collection[str] | None = None) -> None:
        self.where = where
        if not isinstance(mapping, Mapping) or not all(isinstance(key, str) for key in mapping):
            raise PolicyError(f"{where or 'the policy'} must be a table of keys and values")
        self.items: Mapping[str, Any] = mapping
        for key in mapping:
            if keys is not None and key not in keys:
                hint = suggestion(key, keys) or f"; the keys here are {', '.join(keys)}"
                raise PolicyError(f"unknown key {self.name(key)}{hint}")

    def name(self, key: str) -> str:
        return f"{self.where}.{key}" if self.where else key

    def error(self, key: str, problem: str) -> PolicyError:
        return PolicyError(f"{self.name(key)} {problem}")

    def section(self, key: str, keys: Collection[str] | None = None) -> "Section":
        value = self.items.get(key)
        return Section(self.name(key), {} if value is None else value, keys)

    def named_sections(self, key: str, keys: Collection[str]) -> dict[str, "Section"]:
        """The sections under `key`, which are named for tables or columns."""
        parent = self.section(key)
        self._check_names(key, list(parent.items))
        return {name: parent.section(name, keys) for name in parent.items}

    def flag(self, key: str) -> bool | None:
        value = self.items.get(key)
        if value is None or isinstance(value, bool):
            return value
        raise self.error(key, "must be true or false, without quotes")

    def text(self, key: str, choices: Collection[str] | None = None) -> str | None:
        value = self.items.get(key)
        if value is None:
            return None
        if choices is not None and not (isinstance(value, str) and value in choices):
            raise self.error(key, f"must be one of {', '.join(map(repr, choices))}")
        if not isinstance(value, str) or not value or "\0" in value:
            raise self.error(key, "must be text in quotes, and not empty")
        return value

    def count(self, key: str, *, least: int) -> int | None:
        value = self.items.get(key)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None or (type(value) is int and least <= value < 2**63):
            return value
        raise self.error(key, f"must be a whole number from {least} up")

    def path(self, key: str, base: Path) -> Path | None:
        value = self.items.get(key)
        text = os.fspath(value) if isinstance(value, os.PathLike) else self.text(key)
        if text is not None and "://" in text:
            raise self.error(key, "must be a local path; a server goes in source.url")
        return None if text is None else (base / os.path.expanduser(text)).absolute()

    def texts(self, key: str) -> tuple[str, ...] | None:
        """A list of strings. One alone needs no brackets."""
        value = self.items.get(key)
        if value is None:
            return None
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(isinstance(i, str) for i in items):
            raise self.error(key, 'must be a list of text in quotes, such as ["id"]')
        return tuple(items)

    def names(self, key: str) -> tuple[str, ...]:
        names = self.texts(key) or ()
        self._check_names(key, names)
        return names

    def _check_names(self, key: str, names: Collection[str]) -> None:
        seen = set()
        for name in names:
            if not fold(name) or "\0" in name:
                raise self.error(key, "has an empty or unprintable name")
            if fold(name) in seen:
                raise self.error(key, f"names {name} twice; names match without regard to case")
            seen.add(fold(name))
