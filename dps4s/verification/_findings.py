"""What an audit found."""

import math
from dataclasses import dataclass, field
from typing import Literal

from dps4s._data.sample import Floats
from dps4s.verification._neighbours import Neighbours

# Many bounds are met exactly, and the comparison is made in floats.
_TOLERANCE = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class Curves:
    """The chance of each of some outputs, with the user and without."""

    label: str
    outputs: Floats
    with_user: Floats
    without_user: Floats


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One claim, and the worst that was found against it.

    Attributes:
        check: the quantity that is bounded, such as `"ε"`.
        claimed, found: the bound and the worst value. A statistical audit finds a lower bound.
        method: whether `found` was computed or sampled.
        subject, setting: what was audited, and with which public shape and options.
        pair: the databases on which it was found.
        counterexample: for a violation, as small a part of `pair` as still shows one.
        detail: the event that told them apart, or whatever else is worth knowing.
    """

    check: str
    claimed: float
    found: float
    method: Literal["exact", "statistical"] = "exact"
    subject: str = ""
    setting: str = ""
    pair: Neighbours | None = None
    counterexample: Neighbours | None = None
    detail: str = ""
    _curves: Curves | None = field(default=None, repr=False, compare=False)

    @property
    def passed(self) -> bool:
        """Whether `found` is within `claimed`."""
        return self.found <= self.claimed + abs(self.claimed) * _TOLERANCE

    @property
    def closeness(self) -> float:
        """`found` as a share of `claimed`. A bound that no case nears has been tested little."""
        if self.claimed > 0 and not math.isnan(self.found):
            return self.found / self.claimed
        return 0.0 if self.passed else math.inf

    def __str__(self) -> str:
        where = f"{self.subject} ({self.setting})" if self.setting else self.subject
        verdict = "ok" if self.passed else "VIOLATION"
        lines = [
            f"{verdict}: {where}: {self.method} {self.check}: "
            f"claimed {self.claimed:.6g}, found {self.found:.6g}"
        ]
        if not self.passed:
            lines += [f"  {line}" for line in (self.detail, self.counterexample) if line]
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class Report:
    """The findings of an audit. It is true if all of them passed, and prints as the violations."""

    findings: tuple[Finding, ...]

    @property
    def violations(self) -> tuple[Finding, ...]:
        """The findings that did not pass."""
        return tuple(finding for finding in self.findings if not finding.passed)

    @property
    def passed(self) -> bool:
        """Whether there is no violation."""
        return not self.violations

    @property
    def worst(self) -> Finding:
        """The finding that comes nearest to its claim, or passes it furthest."""
        return max(self.findings, key=lambda finding: finding.closeness)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join(map(str, self.violations or self.findings))
