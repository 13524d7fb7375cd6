"""The ways that people write numbers, dates and truth values, and DuckDB SQL that reads them.

The SQL looks at one cell at a time, and gives NULL for a cell that it cannot read.
"""

from dps4s.queries._types import TRUTH_WORDS
from dps4s.queries.policy._records import DateOrder

_SPACES = " \u00a0\u202f\u2009"
CURRENCY = f"[{_SPACES}]*[$€£¥₹][{_SPACES}]*"
PLAIN_NUMBER = r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,4})?"

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,9})?)?(?: ?[AaPp][Mm])?"
TIME = rf"(?:T|,? +)({_CLOCK}) ?(?:Z|UTC|GMT|([-+][0-9]{{2}}(?::?[0-9]{{2}})?))?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}"
_WEEKDAY = "(?i:mon|tue|wed|thu|fri|sat|sun)[A-Za-z]{0,6},? "
_DAY, _YEAR, _GAP = "[0-9]{1,2}(?:st|nd|rd|th)?", "[0-9]{2}(?:[0-9]{2})?", "[-/., ]{1,2}"
YEAR_LAST = rf"([0-9]{{1,2}})[-/.] ?([0-9]{{1,2}})[-/.] ?{_YEAR}"
DATE = (
    rf"(?:{_WEEKDAY})?(?:[0-9]{{4}}{_GAP}(?:[0-9]{{1,2}}|{_MONTH}){_GAP}{_DAY}|{YEAR_LAST}"
    rf"|(?:{_DAY}{_GAP}{_MONTH}|{_MONTH}{_GAP}{_DAY}){_GAP}{_YEAR})"
)
_SERIAL = "[1-9][0-9]{4}([.,][0-9]+)?"
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_CLOCKS = ("%H:%M:%S", "%H:%M:%S.%n", "%H:%M", "%I:%M:%S%p", "%I:%M:%S.%n%p", "%I:%M%p")


def literal(text: str) -> str:
    """Text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def _group_marks(decimal_mark: str) -> str:
    return f"[{',' if decimal_mark == '.' else '.'}'’{_SPACES}]"


def grouped_number(decimal_mark: str) -> str:
    """The pattern of a number whose thousands are set apart."""
    gap = _group_marks(decimal_mark)
    return rf"[-+]?[1-9][0-9]{{0,2}}({gap}[0-9]{{2,3}})*{gap}[0-9]{{3}}([{decimal_mark}][0-9]*)?"


def number_text(cell: str, decimal_mark: str) -> str:
    """The number in a cell, spelt as DuckDB reads it. The mark settles `1,234` and `1.234`."""
    bare = _replaced(f"replace(trim({cell}), '\u2212', '-')", CURRENCY, "")
    bare = _replaced(bare, r"^\((.*)\)$|^(.*[0-9])-$", r"-\1\2")
    ungrouped = _replaced(bare, _group_marks(decimal_mark), "")
    usual = r"-?[0-9]+(\.[0-9]+)?" if decimal_mark == "." else "-?[0-9]+"
    return (
        f"CASE WHEN {_is(cell, usual)} THEN {cell}"
        f" WHEN {_is(bare, grouped_number(decimal_mark))} THEN replace({ungrouped}, ',', '.')"
        f" WHEN {_is(bare, PLAIN_NUMBER)} THEN replace({bare}, ',', '.') END"
    )


def integer(cell: str, decimal_mark: str) -> str:
    """`7.0` and `1e+05` are integers, and `7.5` is not."""
    exact = f"TRY_CAST({number_text(cell, decimal_mark)} AS DECIMAL(38, 18))"
    return (
        f"CASE WHEN {_is(cell, '-?[0-9]+')} THEN TRY_CAST({cell} AS BIGINT)"
        f" WHEN {exact} % 1 = 0 THEN TRY_CAST({exact} AS BIGINT) END"
    )


def boolean(cell: str) -> str:
    word = f"lower(trim({cell}))"
    yes, no = TRUTH_WORDS[True], TRUTH_WORDS[False]
    return f"CASE WHEN {word} IN {yes} THEN true WHEN {word} IN {no} THEN false END"


def date(cell: str, order: DateOrder) -> str:
    """The day as it is written, whatever time follows it."""
    day = _replaced(f"trim({cell})", f"^{_WEEKDAY}|{TIME}$", "")
    day = _replaced(_replaced(day, "([0-9])(?:st|nd|rd|th)", r"\1"), _GAP, " ")
    year_first = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "%Y %B %d")
    year_last = _NAMED_MONTHS + {"ymd": (), "dmy": ("%d %m %Y",), "mdy": ("%m %d %Y",)}[order]
    short_year = tuple(form.replace("%Y", "%y") for form in year_last)
    return (
        f"CASE WHEN {_is(cell, '[0-9]{4}-[0-9]{2}-[0-9]{2}')} THEN TRY_CAST({cell} AS DATE)"
        f" WHEN {_is(cell, _SERIAL)} THEN TRY_CAST({_from_serial(cell)} AS DATE)"
        f" WHEN {_is(f'trim({cell})', f'(?:{DATE}|[0-9]{{8}})(?:{TIME})?')} THEN TRY_CAST(CASE"
        f" WHEN {_is(day, '[0-9]{4}.*')} THEN try_strptime({day}, {list(year_first)})"
        f" WHEN {_is(day, '.*[0-9]{4}')} THEN try_strptime({day}, {list(year_last)})"
        f" ELSE try_strptime({day}, {list(short_year)}) END AS DATE) END"
    )


def timestamp(cell: str, order: DateOrder) -> str:
    """In UTC, if the cell gives an offset."""
    clock, zone = (f"regexp_extract(trim({cell}), {literal(TIME + '$')}, {i})" for i in (1, 2))
    parsed = f"try_strptime(replace({clock}, ' ', ''), {list(_CLOCKS)})"
    time = f"CASE WHEN {clock} = '' THEN '00:00:00' ELSE strftime({parsed}, '%H:%M:%S.%f') END"
    usual = r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?"
    spelt = f"CAST({date(cell, order)} AS VARCHAR) || ' ' || {time}"
    offset = f"coalesce(nullif({zone}, ''), '+00')"
    return (
        f"CASE WHEN {_is(cell, usual)} THEN TRY_CAST({cell} AS TIMESTAMP)"
        f" WHEN {_is(cell, _SERIAL)} THEN {_from_serial(cell)}"
        f" ELSE {in_utc(f'TRY_CAST({spelt} || {offset} AS TIMESTAMPTZ)')} END"
    )


def in_utc(instant: str) -> str:
    """A TIMESTAMPTZ as a TIMESTAMP, whatever the connection's time zone is."""
    return f"TRY(make_timestamp(epoch_us({instant})))"


def _from_serial(cell: str) -> str:
    """A spreadsheet counts days, and 1970 starts on day 25569."""
    days = f"TRY_CAST(replace({cell}, ',', '.') AS DOUBLE) - 25569"
    return f"TRY(make_timestamp(CAST(({days}) * 86400 AS BIGINT) * 1000000))"


def _is(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {literal(pattern)})"


def _replaced(text: str, pattern: str, replacement: str) -> str:
    return f"regexp_replace({text}, {literal(pattern)}, {literal(replacement)}, 'g')"
