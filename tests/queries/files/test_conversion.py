from datetime import date, datetime
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s.queries._types import ColumnType
from dps4s.queries.files import converted
from dps4s.queries.policy._records import FileForm

KINDS = ["integer", "decimal", "float", "text", "boolean", "date", "timestamp"]
DAY = date(2024, 3, 2)


@pytest.fixture(scope="module")
def connection():
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.execute("SET TimeZone = 'Asia/Tokyo'")
        yield connection


def read(connection, cells, kind, **form):
    sql = converted("cell", "VARCHAR", ColumnType(kind), FileForm(**form))
    rows = connection.execute(f"SELECT {sql} FROM unnest(?::VARCHAR[]) t(cell)", [cells])
    return [value for (value,) in rows.fetchall()]


@pytest.mark.parametrize(
    ("kind", "form", "value", "cells"),
    [
        ("integer", {}, 1200, ["1200", "1200.0", "1,200", "1 200", "1.2e+03", "$1,200", "+1200"]),
        ("integer", {}, 2**53 + 1, ["9007199254740993", "9007199254740993.0"]),
        ("integer", {}, None, ["1.5", "0x10", "1_0", "9" * 19, "", "x"]),
        ("decimal", {}, Decimal("-1234.5"), ["-1,234.5", "(1234.50)", "−1234,5", "1'234.5-"]),
        ("decimal", {"decimal_mark": ","}, Decimal(1234), ["1.234", "1.234,00 €", "1234,0"]),
        ("decimal", {"decimal_mark": ","}, Decimal("1.234"), ["1,234", "1,2340"]),
        ("float", {}, None, ["nan", "inf", "-Infinity", "1e999", "-1e999"]),
        ("boolean", {}, True, ["TRUE", "yes", "1", "t"]),
        ("date", {}, DAY, ["2024-03-02", "2024/3/2", "20240302", "2-Mar-24", "45353"]),
        ("date", {}, DAY, ["March 2nd, 2024", "Sat, 02 Mar 2024", "2024-03-02 23:59:00"]),
        ("date", {"date_order": "dmy"}, DAY, ["02/03/2024", "2.3.24", "2024-03-02"]),
        ("date", {"date_order": "mdy"}, DAY, ["3/2/2024", "03-02-2024 1:00 PM"]),
        ("date", {}, None, ["02/03/2024", "2024-02-30", "infinity", "epoch"]),
        (
            "timestamp",
            {"date_order": "mdy"},
            datetime(2024, 3, 2, 18),
            ["2024-03-02T18:00:00Z", "2024-03-02 20:00+02:00", "3/2/2024 6:00 pm", "45353.75"],
        ),
    ],
)
def test_spellings(connection, kind, form, value, cells):
    assert read(connection, cells, kind, **form) == [value] * len(cells)


PIECES = st.sampled_from([*"019-+.,:/eT Z\0(", "99", "9" * 20, "2024-01-01", "23:59", "Feb", "PM"])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(st.lists(st.lists(PIECES, max_size=6).map("".join), min_size=60, max_size=60))
def test_no_text_raises_or_changes_a_neighbour(connection, kind, cells):
    assert read(connection, cells, kind)[::2] == read(connection, cells[::2], kind)


@pytest.mark.parametrize(
    "value",
    [
        "'nan'::DOUBLE",
        "1e308::DOUBLE",
        f"{2**127 - 1}::HUGEINT",
        "'infinity'::DATE",
        "'5000000-01-01'::DATE",
        "'infinity'::TIMESTAMPTZ",
        "'infinity'::TIMESTAMP_NS",
        "'\\xff'::BLOB",
    ],
)
def test_no_stored_value_raises(connection, value):
    (stored,) = connection.execute(f"SELECT typeof({value})").fetchone()
    tests = [f"{converted('c', stored, ColumnType(kind))} IS NULL" for kind in KINDS]
    nulls = connection.execute(f"SELECT {', '.join(tests)} FROM (SELECT {value} AS c)").fetchone()
    assert nulls[KINDS.index("integer")]


@pytest.mark.parametrize(("unit", "stored"), [("s", "TIMESTAMP_S"), ("ms", "TIMESTAMP_MS")])
def test_a_far_moment_in_a_coarse_unit_is_null(unit, stored):
    values = ", ".join(converted("c", stored, ColumnType(kind)) for kind in KINDS)
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("far", pa.table({"c": pa.array([2**63 - 2]).cast(pa.timestamp(unit))}))
        assert set(connection.execute(f"SELECT {values} FROM far").fetchone()) == {None}


def test_a_column_of_the_right_type_is_left_alone():
    assert converted("c", "DECIMAL(15,2)", ColumnType("decimal", 15, 2)) == "c"
    assert converted("c", "DATE", ColumnType("date")) == "c"
