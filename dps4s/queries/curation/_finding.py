"""What `check` tells the curator."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CheckFinding:
    """`breaks` says whether the data contradicts the policy. `rows` is None for the schema."""

    table: str
    breaks: bool
    rows: int | None
    text: str
