"""A whole policy, from a file or a dict."""

import os
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dps4s._errors import InputError, PolicyError
from dps4s.queries._decoding import read_text
from dps4s.queries._names import NameMap, fold
from dps4s.queries.policy._reader import read_sections
from dps4s.queries.policy._records import Budget, SolverPolicy, SourcePolicy, TablePolicy


@dataclass(frozen=True)
class Policy:
    """A checked policy. Get one from `load` or `from_dict`.

    >>> policy = Policy.from_dict({"tables": {"people": {"key": ["id"], "private": True}}})
    >>> policy.tables["People"].key
    ('id',)
    """

    source: SourcePolicy
    tables: NameMap[TablePolicy]
    solver: SolverPolicy = field(default_factory=SolverPolicy)
    budget: Budget | None = None

    def named_columns(self, table: str) -> list[str]:
        """The columns of a table that the policy mentions anywhere."""
        declared = self.tables[table]
        names = [*declared.key, *declared.users, *declared.columns]
        names += [column for key in declared.foreign_keys for column in key.columns]
        for other in self.tables.values():
            for key in other.foreign_keys:
                names += key.referenced_columns if key.references == declared.name else ()
        return list({fold(name): name for name in names}.values())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Policy":
        """Read a TOML file. The paths in it are relative to its folder."""
        path = Path(path)
        try:
            text = read_text(path)
        except InputError as error:
            raise PolicyError(str(error)) from None
        try:
            return cls(*read_sections(tomllib.loads(text), path.parent))
        except PolicyError as error:
            raise PolicyError(f"{path}: {error}") from None
        except (ValueError, RecursionError) as error:
            hint = "; look for curly quotes or no-break spaces" if set(text) & set("“”\xa0") else ""
            raise PolicyError(f"{path} is not valid TOML: {error}{hint}") from None

    @classmethod
    def from_dict(
        cls, mapping: Mapping[str, Any], *, base: str | os.PathLike[str] = "."
    ) -> "Policy":
        """Build a policy from the keys of the TOML file. Its paths are relative to `base`.

        It warns if that leaves the ledger's place to the working directory.
        """
        policy = cls(*read_sections(mapping, Path(base)))
        if policy.budget:
            ledger = Path(base) / Path(mapping["budget"].get("ledger") or "").expanduser()
            if not ledger.is_absolute():
                warnings.warn(
                    f"the ledger is {policy.budget.ledger}, which follows the working directory, "
                    "so each folder has a fresh budget: give budget.ledger as a full path",
                    stacklevel=2,
                )
        return policy
