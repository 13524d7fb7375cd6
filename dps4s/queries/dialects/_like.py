"""LIKE as a Java regular expression that never goes back over an earlier `%`.

Spark's own translation tries every way to share the text among the `%`s. With a few of them, a
value of some thousand characters keeps it busy for good, and a CASE can give one user that value.
"""

import re


def linear_regex(pattern: str) -> str | None:
    """For a pattern as the entry `LIKE` takes it, or None if the engine's own LIKE is as quick."""
    stretches = [""]
    for piece in re.findall(r"\\.|%+|.", pattern, re.DOTALL):
        if piece.startswith("%"):
            stretches.append("")
        else:
            stretches[-1] += "." if piece == "_" else _literal(piece[-1])
    if sum(map(bool, stretches[1:])) < 2:
        return None
    first, *middle, last = stretches
    # The earliest place for a stretch is never worse than a later one.
    earliest = "".join(f"(?>.*?{stretch})" for stretch in middle)
    return rf"(?s)\A{first}{earliest}.*{last}\z"


def _literal(character: str) -> str:
    return rf"\x{{{ord(character):x}}}"
