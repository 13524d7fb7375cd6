"""No cell of a Parquet file can fail a query on Spark."""

from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dps4s.queries._types import ColumnType
from dps4s.queries.engines.spark import _parquet as _spark_parquet
from tests.queries.engines.reading import cells, opened
from tests.queries.engines.servers import on_spark

pytestmark = on_spark

MOST = 2**63 - 1
SECOND = datetime(1970, 1, 1, 0, 0, 1)


def ticks(values, unit, zone=None):
    return pa.array(values, pa.int64()).view(pa.timestamp(unit, zone))


def decimals(unscaled, precision, scale):
    data = b"".join(value.to_bytes(16, "little", signed=True) for value in unscaled)
    type = pa.decimal128(precision, scale)
    return pa.Array.from_buffers(type, len(unscaled), [None, pa.py_buffer(data)])


NINES = 10**38 - 1
# Each column, and what is read of it.
COLUMNS = {
    "text": (
        pa.array([b"Jos\xc3\xa9", b"Jos\xe9", b"\x80\x81", b"a\xf0"]).view(pa.string()),
        ["José", "José", "€\x81", "að"],
    ),
    "ms": (ticks([1000, MOST, -MOST, None], "ms"), [SECOND, None, None, None]),
    "ms in UTC": (ticks([1000, 17 * 10**17, 10**15, None], "ms", "UTC"), [SECOND, *[None] * 3]),
    "us": (ticks([10**6, MOST, -MOST, None], "us"), [SECOND, None, None, None]),
    "ns": (
        ticks([10**9, MOST, 10**9 + 999, None], "ns"),
        [SECOND, datetime(2262, 4, 11, 23, 47, 16, 854775), SECOND, None],
    ),
    "day": (
        pa.array([1, 2**31 - 1, -(2**31), None], pa.int32()).view(pa.date32()),
        [date(1970, 1, 2), None, None, None],
    ),
    "unsigned": (pa.array([1, 2**64 - 1, 0, None], pa.uint64()), [1, 2**64 - 1, 0, None]),
    "narrow": (
        decimals([-99999, 99999, 100000, -8000000], 5, 2),
        [Decimal("-999.99"), Decimal("999.99"), None, None],
    ),
    "wide": (
        decimals([-1, 10**20 - 1, 10**20, -(2**71)], 20, 2),
        [Decimal("-0.01"), Decimal(f"{10**20 - 1}e-2"), None, None],
    ),
    "widest": (
        decimals([-NINES, NINES, NINES + 1, -(2**127)], 38, 10),
        [Decimal(f"-{NINES}e-10"), Decimal(f"{NINES}e-10"), None, None],
    ),
    "whole": (decimals([0, -1, 2**63, -(2**64)], 38, 0), [0, -1, 2**63, -(2**64)]),
    "one word": (
        decimals([MOST, -MOST - 1, -MOST - 2, 2**127 - 1], 38, 30),
        [*(Decimal(f"{value}e-30") for value in (MOST, -MOST - 1, -MOST - 2)), None],
    ),
}


def table_of(names):
    return pa.table({"u": range(4)} | {name: COLUMNS[name][0] for name in names})


def read(engine):
    with engine.snapshot():
        names, rows = engine.columns("t"), cells(engine)
    return dict(list(zip(names, map(list, zip(*rows, strict=True)), strict=True))[1:])


def expected(names):
    return {name: COLUMNS[name][1] for name in names}


def test_a_bad_cell_is_null_or_read_as_on_duckdb(any_spark, tmp_path):
    pq.write_table(table_of(COLUMNS), tmp_path / "t.parquet")
    with opened({"path": str(tmp_path)}, spark=any_spark) as engine:
        assert read(engine) == expected(COLUMNS)


def test_the_same_cells_can_be_shipped(any_spark):
    with opened({}, spark=any_spark, tables={"t": table_of(COLUMNS)}) as engine:
        assert read(engine) == expected(COLUMNS)


@pytest.mark.parametrize("route", ["remote", "catalogue", "frame"])
def test_other_routes_to_the_files(spark, tmp_path, route, monkeypatch):
    names, session = ["ms", "wide", "widest", "whole"], spark.newSession()
    folder = tmp_path / "t" / "part=007"
    folder.mkdir(parents=True)
    pq.write_table(
        table_of(names), folder / "0.parquet", use_dictionary=False, write_statistics=False
    )
    session.conf.set("spark.sql.sources.partitionColumnTypeInference.enabled", "false")
    source, tables = {}, {}
    if route == "remote":
        source = {"path": f"file://{tmp_path}"}
        # The footers of an object store come through Spark.
        monkeypatch.setattr(_spark_parquet, "local_path", lambda file: None)
    elif route == "catalogue":
        session.sql(f"CREATE TEMPORARY VIEW t USING parquet OPTIONS (path '{folder.parent}')")
    else:
        tables = {"t": session.read.parquet(str(folder.parent))}
    with opened(source, spark=session, tables=tables) as engine:
        assert read(engine) == expected(names) | {"part": ["007"] * 4}


def test_a_frame_that_drops_rows_is_not_taken_for_its_files(spark, tmp_path):
    table = pa.table({"u": [1, 2], "at": ticks([1000] * 2, "ms"), "part": ["a", "b"]})
    pq.write_to_dataset(table, tmp_path, ["part"])
    frame = spark.read.parquet(str(tmp_path)).where("part = 'a'")
    with opened({}, spark=spark, tables={"t": frame}) as engine:
        assert cells(engine) == [(1, SECOND, "a")]


def test_each_part_is_read_in_its_own_unit(spark, tmp_path):
    (tmp_path / "t").mkdir()
    parts = [ticks([1000, MOST], "ms", "UTC"), ticks([10**6, MOST], "us", "UTC")]
    for place, at in enumerate([*parts, ticks([1000, 10**15], "ms", "UTC")]):
        table = pa.table({"u": [place, place + 3], "at": at})
        path = tmp_path / "t" / f"{place}.parquet"
        pq.write_table(table, path, use_deprecated_int96_timestamps=place == 2)
    with opened({"path": str(tmp_path)}, spark=spark) as engine:
        assert read(engine) == {"at": [SECOND] * 3 + [None] * 3}


def test_cells_within_a_nested_column(spark, tmp_path):
    fields = pa.StructArray.from_arrays([ticks([1000, MOST], "ms"), pa.array([1, 2])], ["at", "n"])
    lists = pa.ListArray.from_arrays([0, 2], fields)
    nested = pa.MapArray.from_arrays([0, 1], pa.array(["k"]), lists)
    pq.write_table(pa.table({"u": [1], "x": nested}), tmp_path / "t.parquet")
    with opened({"path": str(tmp_path)}, spark=spark) as engine:
        text = "{k -> [{1970-01-01 00:00:01, 1}, {null, 2}]}"
        assert cells(engine, x=ColumnType("text")) == [(text,)]


def test_a_session_that_reads_nanoseconds_as_integers_still_does(spark, tmp_path):
    session = spark.newSession()
    session.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    pq.write_table(pa.table({"u": [1], "at": ticks([7], "ns")}), tmp_path / "t.parquet")
    with opened({"path": str(tmp_path)}, spark=session) as engine:
        assert cells(engine) == [(1, 7)]


def test_a_bad_cell_changes_no_other_under_a_type_that_the_catalogue_widens(spark, tmp_path):
    session = spark.newSession()
    for place, second in enumerate([1, 10**20]):
        table = pa.table({"u": [place, place + 2], "x": decimals([150, second], 20, 2)})
        pq.write_table(table, tmp_path / f"{place}.parquet")
    columns = "u BIGINT, x DECIMAL(30, 4)"
    session.sql(f"CREATE TEMPORARY VIEW t ({columns}) USING parquet OPTIONS (path '{tmp_path}')")
    with opened({}, spark=session) as engine:
        assert read(engine) == {"x": [Decimal("1.5"), Decimal("1.5"), Decimal("0.01"), None]}
