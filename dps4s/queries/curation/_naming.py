"""What the name of a column says about its contents, and about the table that it refers to."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import cache, cached_property

from dps4s.queries.curation import _vocabulary as vocabulary

_ENDINGS = vocabulary.IDS | vocabulary.CODES
_ENDING = re.compile(f"(.*?)({'|'.join(sorted(_ENDINGS))})")


class Sense(Enum):
    MEASURE = auto()
    THING = auto()
    PERSON = auto()
    STAFF = auto()
    HANDLE = auto()
    BARE_ID = auto()
    UNKNOWN = auto()


class Likeness(IntEnum):
    """A name that only `HINTS` at a table needs the values to agree."""

    NONE = 0
    HINTS = 1
    NAMES = 2


@dataclass(frozen=True)
class Name:
    """The words of a column's name, after any `prefix` that its table's columns share."""

    words: tuple[str, ...]
    prefix: str = ""

    @cached_property
    def text(self) -> str:
        return "".join(self.words)

    @cached_property
    def _parts(self) -> tuple[tuple[str, ...], str]:
        words = list(self.words)
        while len(words) > 1 and (words[-1].isdigit() or len(words[-1]) == 1):
            words.pop()
        ending = ""
        while words and words[-1] in _ENDINGS:
            word = words.pop()
            ending = ending if ending in vocabulary.IDS else word
        while len(words) > 1 and words[0] in vocabulary.LEADING_IDS:
            ending = "id"
            words.pop(0)
        if (
            words
            and ending in vocabulary.IDS
            and words[-1].endswith("s")
            and _sense_of(words[-1][:-1])
        ):
            words[-1] = words[-1][:-1]
        if words and not ending and not _sense_of(words[-1]):
            match = _ENDING.fullmatch(words[-1])
            if match and words[-1] not in vocabulary.NOT_IDS:
                words[-1], ending = match[1], match[2]
        return tuple(words), ending

    @property
    def stem(self) -> tuple[str, ...]:
        """What is identified: `customer` in `customer_sk` and in `id_customer`."""
        return self._parts[0]

    @property
    def has_ending(self) -> bool:
        """Whether it ends as an id does, or as a `code` or a `number`, which may be one."""
        return bool(self._parts[1])

    @property
    def is_id(self) -> bool:
        return self._parts[1] in vocabulary.IDS

    @cached_property
    def sense(self) -> Sense:
        stem = self.stem
        if not stem:
            return Sense.BARE_ID
        if self.text in vocabulary.PEOPLE or stem[-1] == "by":
            return Sense.PERSON
        if self.text in vocabulary.STAFF:
            return Sense.STAFF
        if stem[0] in vocabulary.COUNTING and len(stem) > 1 and not self.is_id:
            return Sense.MEASURE
        # The last word that is known decides, as in `customer_type` or `quantity_on_hand`.
        sense = next(filter(None, map(_sense_of, reversed(stem))), Sense.UNKNOWN)
        if sense is Sense.PERSON and not _sense_of(stem[-1]) and stem[-1] not in vocabulary.SIDES:
            return Sense.UNKNOWN
        return sense

    def is_own(self, table: str) -> int:
        """In `customers`, 2 for a name like `id` or `customer_id`, 1 for `custkey`, and else 0."""
        stem, names = "".join(self.stem), singulars(table)
        if self.text and (not stem or {stem, self.text} & names):
            return 2
        # The last word says what a table lists: `order_id` is not the own id of `order_items`.
        *leading, last = table_words(table) or ("",)
        noun = stem.removeprefix("".join(leading))
        return int(self.is_id and any(_abbreviates(noun, name) for name in singulars(last)))


def column_names(columns: Iterable[str]) -> dict[str, Name]:
    """
    >>> [name.words for name in column_names(["ws_billCustomerID", "ws_net"]).values()]
    [('bill', 'customer', 'id'), ('net',)]
    """
    words = {column: _split(column) for column in columns}
    firsts = Counter(w[0] for c, w in words.items() if re.match("[A-Za-z]{1,3}_[^_]", c))
    prefix, count = next(iter(firsts.most_common(1)), ("", 0))
    if count < max(2, 0.8 * len(words)) or prefix in vocabulary.LEADING_IDS:
        return {column: Name(parts) for column, parts in words.items()}
    return {
        column: Name(parts[1:], prefix) if parts[:1] == (prefix,) else Name(parts)
        for column, parts in words.items()
    }


def likeness(name: Name, table: str, column: Name, *, is_key: bool) -> tuple[Likeness, int]:
    """How clearly `name` refers to a column of `table`, and by how many letters."""
    stem, names = "".join(name.stem), singulars(table)
    specific = column.sense not in (Sense.BARE_ID, Sense.HANDLE)
    if is_key and specific and name.text == column.text:
        return Likeness.NAMES, len(name.text)
    if name.sense is Sense.MEASURE and not name.has_ending:
        return Likeness.NONE, 0
    for own in sorted(names, key=len, reverse=True):
        within = f" {own} id " in f" {' '.join(name.words)}"
        ends = name.has_ending and (
            _ends_with(name.stem, own) or (name.is_id and _ends_with(name.stem, f"{own}s"))
        )
        if ends or within or own in (stem, name.text):
            return Likeness.NAMES, len(own)
        if column.text and name.text == own + column.text:
            return Likeness.NAMES, len(own)
    if name.text == column.text and column.sense is not Sense.BARE_ID:
        return Likeness.HINTS, len(name.text)
    for whole in (column.prefix + column.text, column.text):
        if whole not in _ENDINGS and whole and _ends_with(name.words, whole):
            return Likeness.HINTS, len(whole)
    last = name.stem[-1] if name.stem else ""
    nouns = {*names, *singulars("".join(table_words(table)[-1:]))}
    nouns |= set(column.stem[-1:]) if column.has_ending and is_key else set()
    for noun in sorted(nouns):
        shortened = name.has_ending and (_abbreviates(last, noun) or last == noun[0])
        if last == noun or shortened or any({last, noun} <= same for same in vocabulary.SYNONYMS):
            return Likeness.HINTS, len(last)
    return Likeness.NONE, 0


@cache
def table_words(table: str) -> tuple[str, ...]:
    words = _split(table.rpartition(".")[2])
    return tuple(w for w in words if w not in vocabulary.TABLE_TAGS and not w.isdigit()) or words


@cache
def singulars(table: str) -> frozenset[str]:
    """The names that one row of a table may go by.

    >>> "company" in singulars("crm.tblCompanies")
    True
    """
    forms = set()
    for name in ("".join(table_words(table)), "".join(_split(table.rpartition(".")[2]))):
        forms |= {name, *(re.sub(plural, one, name) for plural, one in vocabulary.PLURALS)}
    return frozenset(forms - {""})


@cache
def table_sense(table: str) -> Sense | None:
    senses = {_sense_of(word) for word in singulars("".join(table_words(table)[-1:]))}
    return next((sense for sense in (Sense.STAFF, Sense.PERSON) if sense in senses), None)


def _split(name: str) -> tuple[str, ...]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return tuple(re.findall(r"\d+|[^\W\d_]+", spaced.casefold()))


def _ends_with(words: tuple[str, ...], ending: str) -> bool:
    """A name that is written as one word, such as `billcustomer`, may break anywhere."""
    tails = {"".join(words[start:]) for start in range(len(words))}
    return ending in tails or (len(ending) > 3 and "".join(words).endswith(ending))


@cache
def _abbreviates(short: str, word: str) -> bool:
    """As `cust` and `cstmr` do `customer`."""
    skeleton = not re.search("[aeiou]", short[1:]) and re.match(
        ".*".join(map(re.escape, short)), word
    )
    return len(short) > 2 and (word.startswith(short) or bool(skeleton))


@cache
def _sense_of(word: str) -> Sense | None:
    lists = {
        Sense.PERSON: vocabulary.PEOPLE,
        Sense.STAFF: vocabulary.STAFF,
        Sense.HANDLE: vocabulary.HANDLES,
        Sense.THING: vocabulary.THINGS,
        Sense.MEASURE: vocabulary.MEASURES,
    }
    for sense, words in lists.items():
        if word in words:
            return sense
    if word.endswith(vocabulary.MEASURE_ENDINGS):
        return Sense.MEASURE
    if re.fullmatch("[a-z]{3,}edby", word):
        return Sense.PERSON
    # In the plural, as in `seats` or `users`, a word counts what it names.
    return Sense.MEASURE if word.endswith("s") and _sense_of(word[:-1]) else None
