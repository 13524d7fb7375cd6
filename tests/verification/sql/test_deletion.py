import math

from dps4s.verification.sql._deletion import User, owned, without
from dps4s.verification.sql._schemas import Reference, Table, with_ids_settled

BY, OF = Reference(("by",), "people", ("id",)), Reference(("of",), "orders", ("id",))
SCHEMA = {
    "people": Table("people", True, ("id",), (), (), {"id": "integer"}),
    "orders": Table("orders", False, ("id",), (), (BY,), {"id": "trimmed", "by": "float"}),
    "lines": Table("lines", False, (), ("clerk",), (OF,), {"of": "trimmed", "clerk": "digits"}),
}
ROWS = {
    "people": [{"id": 1}, {"id": 2}],
    "orders": [
        {"id": "a", "by": 1.0},
        {"id": "a", "by": 2.0},
        {"id": "b", "by": 3.0},
        {"id": None, "by": 1.0},
        {"id": "c", "by": math.nan},
    ],
    "lines": [
        {"of": " a", "clerk": None},
        {"of": "b", "clerk": "001 "},
        {"of": None, "clerk": "2"},
        {"of": "c", "clerk": None},
        {"of": "gone", "clerk": None},
    ],
}


def missing(rows):
    """The places of the rows that are not in `rows`."""
    return {
        name: [place for place, row in enumerate(table) if row not in rows[name]]
        for name, table in ROWS.items()
    }


def test_a_deletion_cascades_through_any_match_and_through_no_null():
    gone = missing(without(SCHEMA, ROWS, User("people", (1,))))
    assert gone == {"people": [0], "orders": [0, 3], "lines": [0]}


def test_a_user_needs_no_row_of_their_own():
    gone = missing(without(SCHEMA, ROWS, User("people", (3,))))
    assert gone == {"people": [], "orders": [2], "lines": [1]}


def test_users_of_different_kinds_are_different_users():
    gone = missing(without(SCHEMA, ROWS, User(None, (1,))))
    assert gone == {"people": [], "orders": [], "lines": [1]}


def test_an_id_that_a_float_has_rounded_is_still_one_person():
    schema = with_ids_settled(SCHEMA)
    rows = {"people": [{"id": 2**53 + 1}], "orders": [{"id": "a", "by": 2.0**53}], "lines": []}
    assert not any(without(schema, rows, User("people", (2**53,))).values())


def test_rows_that_reach_nobody_are_not_owned():
    assert missing(owned(SCHEMA, ROWS)) == {"people": [], "orders": [4], "lines": [3, 4]}
