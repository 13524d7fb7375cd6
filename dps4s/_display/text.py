"""Showing text that came from data, so that it stays text."""

import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    r"""Spell out control characters, which a terminal would obey.

    >>> print(printable("a\x1b[31m"))
    a\x1b[31m
    """
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cf", "Cs")
        else character
        for character in text
    )


def spreadsheet_text(text: str) -> str:
    """Quote text that a spreadsheet would run as a formula.

    >>> spreadsheet_text("=1+1")
    "'=1+1"
    """
    risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text
