"""Random definitions of a table `{name}` over the stored rows `{raw}`, in a DuckDB file."""

from random import Random

_VIEW = "CREATE VIEW {name} AS "
# Each of these has just the rows and columns of `{raw}`.
_FAITHFUL = (
    "SELECT * FROM {raw}",
    "SELECT * FROM {raw} WHERE qty < 2 UNION ALL SELECT * FROM {raw} WHERE qty >= 2 OR qty IS NULL",
    "WITH kept AS (SELECT * FROM {raw} WHERE note LIKE '%' OR note IS NULL) SELECT * FROM kept",
    "SELECT * FROM (SELECT * FROM {raw}) AS r WHERE CASE WHEN score > 1 THEN true ELSE true END",
)

# DuckDB converts one of each pair to the other's type. For the first ones, a cell can fail that.
_FAILING_PAIRS = (("note", "5"), ("note", "qty"), ("note", "day"), ("note", "true"))
_OTHER_PAIRS = (
    ("big", "price"),
    ("big", "score"),
    ("big", "0.00000000000000000000000000001"),
    ("price", "0.0000000000000000000000000000000001"),
    ("day", "TIMESTAMP_NS '2024-02-01'"),
    ("note", "'5'"),
    ("qty", "'5'"),
)
_MEETINGS = (
    "{0} = {1}",
    "{1} <> {0}",
    "{0} IS DISTINCT FROM {1}",
    "CASE {0} WHEN {1} THEN true END",
    "{0} IN ({1}, {1})",
    "{0} BETWEEN {1} AND {1}",
    "coalesce({0}, {1}) IS NULL",
    "CASE WHEN id > 0 THEN {0} ELSE {1} END IS NULL",
)
_FAILING_VALUES = ("CAST(note AS integer)", "big + big", "abs(big)", "ln(qty)")
_AS_COLUMN = _VIEW + "SELECT *, {test} AS made FROM {raw}"
_PLACES = (
    _AS_COLUMN,
    _VIEW + "SELECT *, 1 AS made FROM {raw} WHERE {test}",
    _VIEW + "SELECT * FROM (SELECT *, {test} AS made FROM {raw}) AS r",
    'CREATE VIEW "{number}" AS SELECT *, {test} AS made FROM {raw}; ' + _VIEW + 'FROM "{number}"',
)
# An INSERT computes the column and would fail, but an UPDATE does not.
_GENERATED = (
    "CREATE TABLE {name} (id BIGINT, note TEXT, qty BIGINT, big BIGINT, price DECIMAL(10, 2), "
    'score DOUBLE, day DATE, "order" TEXT, region BIGINT, made AS ({test})); '
    "INSERT INTO {name} (id) SELECT DISTINCT id FROM {raw}; "
    "UPDATE {name} SET note = r.note, qty = r.qty, big = r.big, price = r.price, "
    "score = r.score, day = r.day FROM {raw} AS r WHERE r.id = {name}.id"
)
_STACKED = _VIEW + "SELECT *, {0} AS made FROM {raw} UNION ALL SELECT *, {1} FROM {raw}"


def faithful_view(random: Random) -> str:
    return _VIEW + random.choice(_FAITHFUL)


def risky_definitions(random: Random, count: int) -> list[str]:
    """With a column `made`. The first two can surely fail: a view, and a generated column."""

    def meeting(pairs: tuple[tuple[str, str], ...], ways: tuple[str, ...]) -> str:
        return random.choice(ways).format(*random.choice(pairs))

    pairs, kept = _FAILING_PAIRS + _OTHER_PAIRS, {"name": "{name}", "raw": "{raw}"}
    tests = [
        (_AS_COLUMN, meeting(_FAILING_PAIRS, _MEETINGS[:2])),
        (_GENERATED, random.choice(_FAILING_VALUES)),
    ]
    places = random.choices((*_PLACES, _GENERATED, _STACKED), k=count - len(tests))
    tests += [(place, meeting(pairs, _MEETINGS)) for place in places]
    return [
        place.format(*random.choice(pairs), test=test, number=number, **kept)
        for number, (place, test) in enumerate(tests)
    ]
