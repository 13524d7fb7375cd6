import os
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dps4s
from dps4s import PolicyError
from dps4s.queries._types import ColumnType
from tests.queries.engines.reading import cells, opened, relation

MOST = 2**63 - 1
DAY = 86_400


def ticks(values, arrow_type):
    return pa.array(values, f"int{arrow_type.bit_width}").view(arrow_type)


def texts(values):
    return pa.array(values, pa.binary()).view(pa.string())


def decimals(values, precision):
    data = b"".join(value.to_bytes(16, "little", signed=True) for value in values)
    return pa.Array.from_buffers(
        pa.decimal128(precision, 2), len(values), [None, pa.py_buffer(data)]
    )


def numbered(column, first=0):
    return pa.table({"u": range(first, first + len(column)), "x": column})


def shown(engine, where="true", **types):
    sql = f"SELECT u, CAST(x AS VARCHAR) FROM {relation(engine, **types)} WHERE {where} ORDER BY u"
    return engine.fetch_private(sql)


def saved(folder, *columns, name="t/{}.parquet", **options):
    for number, column in enumerate(columns):
        path = folder / name.format(number)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            pq.write_table(numbered(column, 100 * number), file, **options)
    return {"path": str(folder)}


LATIN = texts([b"a", b"\x80", "é".encode(), b"Jos\xe9", None, b"\xed\xa0\x80", b"z\xc3"])
FAR = [1, -1, 1999, -1999, None, 10**15, 10**15 - 1, MOST, -MOST, -MOST - 1]
AFTER_1970 = "x > TIMESTAMP '1970-01-01'"
COLUMNS = {
    "text": (LATIN, "x = '€' OR x = 'José'"),
    "categories": (LATIN.dictionary_encode(), "x = '€'"),
    "ms": (ticks(FAR, pa.timestamp("ms")), AFTER_1970),
    "ms zoned": (ticks(FAR, pa.timestamp("ms", "Asia/Tokyo")), AFTER_1970),
    "us": (ticks(FAR, pa.timestamp("us")), AFTER_1970),
    "ns": (ticks(FAR, pa.timestamp("ns")), AFTER_1970),
    "ns zoned": (ticks(FAR, pa.timestamp("ns", "UTC")), AFTER_1970),
    "date": (ticks([1, 2**31 - 1, 5, -(2**31), 1 - 2**31], pa.date32()), "x > DATE '1970-01-01'"),
    "short decimal": (decimals([5, 30_000, 7, 9999, -9999, -10_000], 4), "x > 0"),
    "long decimal": (decimals([5, 2**127 - 1, 7, -(2**127), 10**38 - 1], 38), "x > 0"),
    "unsigned": (pa.array([1, 2**64 - 1, 2**63, 0], pa.uint64()), "x > 0"),
    "unsigned 32": (pa.array([1, 2**32 - 1, 2**31, 0], pa.uint32()), "x > 0"),
    "half": (pa.array(np.array([1, np.nan, -2, np.inf, 6e-8], "f2")), "x < 2"),
    "nothing": (pa.nulls(2), "x IS NULL"),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_file_reads_as_its_frame_does(tmp_path, name):
    column, where = COLUMNS[name]
    with opened({}, tables={"t": numbered(column)}) as engine:
        expected = engine.columns("t"), shown(engine), shown(engine, where)
    assert expected[2]
    with opened(saved(tmp_path, column)) as engine:
        for statistics in (True, False):
            saved(tmp_path, column, row_group_size=3, write_statistics=statistics)
            assert (engine.columns("t"), shown(engine), shown(engine, where)) == expected


def test_a_cell_that_is_skipped_on_statistics_is_mended_all_the_same(tmp_path):
    # The byte 0x80 lies between the other two, and the euro sign does not.
    with opened(saved(tmp_path, LATIN[:3])) as engine:
        assert shown(engine, "x = '€'") == [(1, "€")]


def test_a_decimal_beyond_its_precision_does_not_wrap_round(tmp_path):
    source = saved(tmp_path, decimals([500, 65_537], 4), store_decimal_as_integer=True)
    with opened(source) as engine:
        assert cells(engine) == [(0, Decimal(5)), (1, None)]
        assert shown(engine, "x > 1") == [(0, "5.00")]


@pytest.mark.parametrize("bad", [10**13, -(10**13), -2_440_589 * DAY])
def test_an_int96_out_of_range_changes_no_other(tmp_path, bad):
    good = ticks([1_700_000_000, -1, -(10**10), None], pa.timestamp("s"))
    both = pa.concat_arrays([good, ticks([bad], good.type)])
    with opened(saved(tmp_path, good, both, use_deprecated_int96_timestamps=True)) as engine:
        assert [x for _, x in cells(engine)] == [*good.to_pylist() * 2, None]


@pytest.mark.parametrize(
    ("good", "bad", "spelt", "mended"),
    [
        (ticks([1000], pa.time32("ms")), ticks([2**31 - 1], pa.time32("ms")), "00:00:01", None),
        (ticks([DAY * 10**6], pa.time64("us")), ticks([-5], pa.time64("us")), "24:00:00", None),
        (ticks([1], pa.time64("ns")), ticks([MOST], pa.time64("ns")), "00:00:00.000000001", None),
        (texts([b"[1]"]).view(pa.json_()), texts([b"{\xe9"]).view(pa.json_()), "[1]", "{é"),
    ],
)
def test_other_types_that_are_read_as_text(tmp_path, good, bad, spelt, mended):
    with opened(saved(tmp_path, good, pa.concat_arrays([good, bad]))) as engine:
        found = cells(engine, u=ColumnType("integer"), x=ColumnType("text"))
    assert [x for _, x in found] == [spelt, spelt, mended]


def test_a_nested_column_is_read_or_refused_by_its_type(tmp_path):
    with opened(saved(tmp_path, pa.ListArray.from_arrays([0, 2], LATIN))) as engine:
        assert cells(engine, x=ColumnType("text")) == [("[a, ?]",)]
        saved(tmp_path, pa.array([[1]], pa.list_(pa.timestamp("ms"))))
        assert cells(engine, u=ColumnType("integer")) == [(0,)]
        with pytest.raises(PolicyError, match=r"t\.x has a nested type"):
            relation(engine, x=ColumnType("text"))


@pytest.mark.parametrize(
    ("parts", "values"),
    [
        (
            [ticks([1, 2**31 - 2], pa.date32()), ticks([0], pa.timestamp("us"))],
            [datetime(1970, 1, 2), None, datetime(1970, 1, 1)],
        ),
        (
            [pa.array([datetime(9999, 1, 1)]), ticks([0], pa.timestamp("ns"))],
            [datetime(9999, 1, 1), datetime(1970, 1, 1)],
        ),
        ([pa.array([7]), LATIN[3:4], pa.nulls(1)], ["7", "José", None]),
        ([pa.array([date(2024, 1, 2)]), pa.nulls(1)], [date(2024, 1, 2), None]),
    ],
)
def test_parts_with_different_types(tmp_path, parts, values):
    with opened(saved(tmp_path, *parts)) as engine:
        assert [x for _, x in cells(engine)] == values


def test_bad_cells_in_some_columns_of_some_partitions(tmp_path):
    expected = []
    for part in range(5):
        text = texts([b"a", b"\xe9" if part % 2 else b"e"])
        moments = ticks([MOST if part > 2 else 0, 0], pa.timestamp("ms"))
        nested = pa.array([{"a": 1, "b": [2]}] * 2)
        columns = {"n": nested, "u": [2 * part, 2 * part + 1], "filename": text, "at": moments}
        (tmp_path / "t" / f"k={part}").mkdir(parents=True)
        pq.write_table(pa.table(columns), tmp_path / "t" / f"k={part}" / "p.parquet")
        expected += [("a", part > 2, str(part)), ("é" if part % 2 else "e", False, str(part))]
    with opened({"path": str(tmp_path)}) as engine:
        sql = f"SELECT filename, \"at\" IS NULL, k FROM {relation(engine)} WHERE k > '0' ORDER BY u"
        assert engine.fetch_private(sql) == expected[2:]


def test_any_partition_value(tmp_path):
    values = {
        "a%2Fb": "a/b",
        "Jos%E9": "José",
        "a=b": "a=b",
        "why?": "why?",
        "a\\b": "a\\b",
        "it's\n": "it's\n",
        "__HIVE_DEFAULT_PARTITION__": None,
        os.fsdecode(b"\xe9"): "é",
    }
    for number, value in enumerate(values):
        source = saved(tmp_path, pa.array([number]), name=f"t/k={value}/p.parquet")
    with opened(source) as engine:
        found = cells(engine, x=ColumnType("integer"), k=ColumnType("text"))
    assert found == list(enumerate(values.values()))


def test_a_session_follows_new_parts_and_new_types(tmp_path):
    with opened(saved(tmp_path, pa.array([1], pa.int32()))) as engine:
        assert cells(engine) == [(0, 1)]
        saved(tmp_path, texts([b"one"]), texts([b"\xe9"]))
        assert cells(engine) == [(0, "one"), (100, "é")]


def test_cells_are_not_looked_at_before_the_charge(tmp_path, monkeypatch):
    looked_at = []
    monkeypatch.setattr(
        "dps4s.queries.files._parquet.faulty_files", lambda *column: looked_at.append(column) or []
    )
    policy = {"source": saved(tmp_path, LATIN[:1]), "tables": {"t": {"users": ["u"]}}}
    with dps4s.connect(policy) as session:
        session.explain("SELECT count(*) FROM t WHERE x = 'a'", epsilon=1)
        assert not looked_at
        for _ in range(2):
            session.query("SELECT count(*) FROM t WHERE x = 'a'", epsilon=1)
            assert len(looked_at) == 2


def test_the_stored_types_of_all_parts_are_named(tmp_path):
    parts = (pa.array([], name) for name in ("string", "float", "null", "float"))
    with opened(saved(tmp_path, *parts)) as engine:
        assert engine.stored_types("t") == {"u": "null", "x": "float | varchar"}
