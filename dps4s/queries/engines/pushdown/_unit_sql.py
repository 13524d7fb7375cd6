"""The SQL that puts a query's units in a standard form, and samples them.

A unit's coin is whether `SHA-256(key, message)` lies below `rate * 2**256`. The message spells,
without ambiguity, the unit's owners, group and weight, and its number among the units that are
equal in all of those. So the messages of a query are distinct, which makes the coins independent
to anyone who lacks the key. And as equal units are interchangeable, the sample is the same however
an engine orders its rows, and however often it computes them.
"""

import base64
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

from dps4s._data.layout import COUNT_GRID
from dps4s._data.sample import Sampling
from dps4s._errors import EngineError
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.pushdown._workspace import Workspace

# 144 bits leave room for most messages in the one block that SHA-256 then has to compress.
_KEY_BYTES = 18


@dataclass(frozen=True)
class Owner:
    """An owner column. `kind` numbers the kinds of user in the order that they first appear."""

    kind: int
    parts: tuple[str, ...]


class UnitSql:
    """In the standard form each part of a key is a 64-bit integer or text with one spelling.

    An owner who is absent, or is already in an earlier column, is NULL in every part.
    """

    def __init__(self, query: UnitQuery, workspace: Workspace) -> None:
        self._query = query
        self._workspace = workspace
        self._dialect = workspace.dialect
        self._kinds = workspace.kinds(query.sql)
        names = list(dict.fromkeys(name for name, _ in query.owner_kinds))
        self.owners = [
            Owner(names.index(name), tuple(f"o{column}_{part}" for part in range(n_parts)))
            for column, (name, n_parts) in enumerate(query.owner_kinds)
        ]
        self.parts = [part for owner in self.owners for part in owner.parts]
        self.group = ["grp"] if query.layout.n_groups > 1 else []
        self.weighted = query.layout.grid != COUNT_GRID

    def exported(self, part: str, operand: str) -> str:
        """`operand`, which has the type of the column `part`, in the form that is fetched."""
        is_text = self._kinds[part] != "integer"
        return self._dialect.exported_text.format(operand) if is_text else operand

    def standard(self) -> str:
        """The owners, `grp` if there are groups, and the clamped `w` if there are weights."""
        columns = [f"CAST({name} AS INTEGER) AS {name}" for name in self.group]
        weight = ["w"] if self.weighted else []
        if self.weighted:
            grid, number = self._query.layout.grid, self._dialect.number
            columns.append(f"least(greatest(w, {number(grid.low)}), {number(grid.high)}) AS w")
        keys = [f"{self._key(part)} AS {part}" for part in self.parts]
        typed = select([*keys, *columns], f"({self._query.sql}) AS u") + self._dialect.fence
        return select([*self._distinct_owners(), *self.group, *weight], f"({typed}) AS u")

    def sampled(self, sampling: Sampling) -> str:
        """The sampled units, with `steps` in place of `w`."""
        names, units = [*self.parts, *self.group], self.standard()
        if self.weighted:
            step = self._dialect.number(self._query.layout.grid.step)
            # PostgreSQL refuses an underflow. As a filter, this test would be run before the join.
            steps = self._steps(f"CASE WHEN abs(w) < {step} THEN 0 ELSE w END / {step}")
            units = select([*names, f"{steps} AS steps"], f"({units}) AS u")
            units += self._dialect.fence
            names.append("steps")
        if sampling.rate >= 1:
            return units
        number = f"row_number() OVER (PARTITION BY {', '.join(names)} ORDER BY {names[0]}) AS nth"
        numbered = select([*names, number], f"({units}) AS u")
        return select(names, f"({numbered}) AS u", where=self._coin(sampling, [*names, "nth"]))

    def _key(self, part: str) -> str:
        kind = self._kinds[part]
        if kind == "integer":
            return f"CAST({part} AS BIGINT)"
        spelling = self._dialect.spellings.get(kind, "{0}").format(part)
        return f"CAST({spelling} AS {self._dialect.text})"

    def _distinct_owners(self) -> list[str]:
        columns = []
        for place, owner in enumerate(self.owners):
            absent = [f"{part} IS NULL" for part in owner.parts if len(owner.parts) > 1]
            absent += [
                f"({matching(earlier.parts, owner.parts)})"
                for earlier in self.owners[:place]
                if earlier.kind == owner.kind
            ]
            test = " OR ".join(absent)
            columns += [
                f"CASE WHEN {test} THEN NULL ELSE {part} END AS {part}" if absent else part
                for part in owner.parts
            ]
        return columns

    def _steps(self, quotient: str) -> str:
        grid = self._query.layout.grid
        if grid.bound / grid.step < 2.0**62:
            return self._dialect.truncated.format(quotient)
        return self._dialect.to_wide(f"({quotient})")

    def _coin(self, sampling: Sampling, names: Sequence[str]) -> str:
        if not sampling.key:
            raise EngineError("the sample has no key, so anyone could predict it")
        message = self._message("u", names)
        if sampling.by == "first_owner":
            # A unit with no owner keeps a coin of its own.
            cases = " ".join(
                f"WHEN {owner.parts[0]} IS NOT NULL "
                f"THEN {self._message(str(owner.kind), owner.parts)}"
                for owner in self.owners
            )
            message = f"CASE {cases} ELSE {message} END"
        digest = hashlib.sha256(b"engine coins" + sampling.key).digest()
        key = self._workspace.secret(base64.urlsafe_b64encode(digest[:_KEY_BYTES]).decode())
        threshold = int(math.ldexp(sampling.rate, 256))
        return self._dialect.digest_below.format(f"concat({key}, {message})", f"{threshold:064x}")

    def _message(self, tag: str, names: Sequence[str]) -> str:
        """Fields between commas. Text follows its length, and NULL is an empty field."""
        fields = [f"'{tag}'"]
        for name in names:
            field = f"CAST({name} AS {self._dialect.text})"
            if name in self.parts and self._kinds[name] != "integer":
                length = self._dialect.byte_length.format(name)
                field = f"CAST({length} AS {self._dialect.text}) || ':' || {name}"
            fields += ["','", f"coalesce({field}, '')"]
        return f"concat({', '.join(fields)})"


def matching(left: Sequence[str], right: Sequence[str]) -> str:
    """The condition that two lists of columns are equal."""
    return " AND ".join(f"{one} = {other}" for one, other in zip(left, right, strict=True))
