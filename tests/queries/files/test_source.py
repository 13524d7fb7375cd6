import gzip
import sqlite3
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet
import pytest

from dps4s._errors import InputError, PolicyError
from dps4s.queries import Policy
from dps4s.queries._decoding import text_blocks
from dps4s.queries._types import ColumnType
from dps4s.queries.files import open_source

TYPES = {"user_id": "text", "city": "text", "price": "decimal", "day": "date"}
ROWS = [
    ("007", "Köln", Decimal("1234.5"), date(2024, 3, 25)),
    ("7", None, Decimal("0.25"), date(2024, 1, 2)),
]
CLEAN = "user_id,city,price,day\n007,Köln,1234.5,2024-03-25\n7,,0.25,2024-01-02\n"


def opened(path, frame=None, **table):
    table = table if table.get("public") else {"users": "user_id", **table}
    policy = Policy.from_dict({"source": {"path": path}, "tables": {"sales": table}})
    return open_source(policy, None if frame is None else {"Sales": frame})


def relation(source, connection, types):
    return source.relation(connection, "sales", {c: ColumnType(k) for c, k in types.items()})


def rows(source, types=TYPES):
    with closing(source), duckdb.connect(config={"threads": 1}) as connection:
        source.columns("sales")
        connection.execute("SET allowed_paths = ?", [source.paths])
        connection.execute("SET enable_external_access = false")
        sql = relation(source, connection, types)
        source.load(connection)
        return connection.execute(f"FROM {sql} ORDER BY 1").fetchall()


@pytest.fixture
def saved(tmp_path):
    def save(data, **table):
        (tmp_path / "Sales.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        return opened(tmp_path, **table)

    return save


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        "Sales, 2024,,\n\n" + CLEAN.replace("\n7", "\n,,,\n\nuser_id,city,price,day\n7"),
        "sep=;\n User ID ;CITY;Price;Day;\n007;Köln;1.234,50;25.03.2024;\n7;NA;0,25;02.01.2024;",
        'x,day,price,city,user_id\n"a\nb",3/25/24,"$1,234.50", "Köln", 007\n,1/2/24,.25,NULL,7',
    ],
)
def test_files_as_people_save_them(saved, data):
    assert rows(saved(data)) == ROWS


def test_a_file_without_a_header(saved):
    body, columns = CLEAN.partition("\n")[2], {name: {} for name in TYPES}
    assert rows(saved(body, columns=columns, form={"header": False})) == ROWS
    with pytest.raises(PolicyError, match="no header with the column user_id") as caught:
        rows(saved(body))
    assert "Köln" not in str(caught.value)


@pytest.mark.parametrize(
    "bad",
    [
        b'9,"open,1,x',
        b"9",
        b"9,a,b,c,d,e",
        b"9,\xff\0,1e999,01/02/03",
        b"9;;;;;",
        b"9,a,1.234.567",
        pytest.param(b"9," + b"x" * 3_000_000, id="huge"),
    ],
)
def test_a_bad_first_row_changes_no_other(saved, bad):
    header, _, body = CLEAN.encode().partition(b"\n")
    assert rows(saved(b"\n".join([header, bad, body])))[:-1] == ROWS


@pytest.mark.parametrize(
    ("text", "kind", "setting", "value"),
    [
        ("user_id,x\n1,01/02/2024\n", "date", {"date_order": "dmy"}, date(2024, 2, 1)),
        ("user_id;x\n1;1.234\n", "decimal", {"decimal_mark": ","}, 1234),
        ("user_id,x\n" + "1,Москва\n" * 5, "text", {"encoding": "cp1251"}, "Москва"),
    ],
)
def test_an_ambiguous_form_has_to_be_pinned(saved, text, kind, setting, value):
    data = text.encode("cp1251")
    with pytest.raises(PolicyError, match=next(iter(setting))):
        rows(saved(data), {"x": kind})
    assert rows(saved(data, form=setting), {"x": kind})[0] == (value,)


def test_one_decimal_comma_does_not_make_points_thousands(saved):
    found = rows(saved('user_id,x\n1,1.250\n2,"2,5"\n'), {"x": "float"})
    assert found == [(1.25,), (2.5,)]


def test_na_can_be_a_value(saved):
    text = "user_id,x\n1,NA\n"
    assert rows(saved(text), {"x": "text"}) == [(None,)]
    assert rows(saved(text, form={"missing": []}), {"x": "text"}) == [("NA",)]
    assert rows(saved(text, columns={"x": {"values": ["NA"]}}), {"x": "text"}) == [("NA",)]
    assert rows(saved(text, public=True, key="x"), {"x": "text"}) == [("NA",)]


def test_only_a_public_tables_types_come_from_its_cells(saved):
    assert set(saved(CLEAN).columns("sales").values()) == {None}
    inferred = saved(CLEAN, public=True).columns("sales")
    assert {name: column_type.kind for name, column_type in inferred.items()} == TYPES


@pytest.mark.parametrize("text", ["", "user_id\n"])
def test_an_empty_file_has_no_rows(saved, text):
    assert rows(saved(text), {"user_id": "text"}) == []


def test_private_rows_wait_for_load_and_follow_the_file(saved, tmp_path):
    source, connection = saved(CLEAN), duckdb.connect()
    count = f"SELECT count(*) FROM {relation(source, connection, {})}"
    assert connection.execute(count).fetchone() == (0,)
    for extra in range(2):
        (tmp_path / "Sales.csv").write_text(CLEAN + "8,,,\n" * extra, "utf-8")
        source.load(connection)
        assert connection.execute(count).fetchone() == (2 + extra,)
    (tmp_path / "Sales.csv").write_text("city,user_id\n")
    with pytest.raises(PolicyError, match=r"header .* has changed"):
        relation(source, connection, {})


def test_schema_errors(saved, tmp_path):
    with pytest.raises(PolicyError, match="no column prize; did you mean price"):
        rows(saved(CLEAN, columns={"prize": {}}))
    with pytest.raises(PolicyError, match="two columns named"):
        rows(saved("user_id,x,X\n"), {"x": "text"})
    (tmp_path / "sales.parquet").write_text("not Parquet")
    with pytest.raises(PolicyError, match=r"tables\.sales\.file"):
        rows(opened(tmp_path))
    with pytest.raises(PolicyError, match="as Parquet"):
        rows(opened(tmp_path, file=tmp_path / "sales.parquet"))
    with pytest.raises(InputError, match="pandas, Polars or Arrow"):
        opened(tmp_path, [1])


def arrow_table():
    return pa.table(dict(zip(TYPES, zip(*ROWS, strict=True), strict=True)))


@pytest.mark.parametrize("folder", ["plain", "it's [1]*"])
def test_parquet_parts(tmp_path, folder):
    pyarrow.parquet.write_to_dataset(arrow_table(), tmp_path / folder / "sales", ["user_id"])
    assert rows(opened(tmp_path / folder)) == ROWS


def test_filters_reach_the_parquet_scan(tmp_path):
    pyarrow.parquet.write_table(arrow_table(), tmp_path / "any.parquet")
    connection = duckdb.connect()
    sql = relation(opened(tmp_path / "any.parquet"), connection, TYPES)
    plan = connection.execute(f"EXPLAIN (FORMAT json) FROM {sql} WHERE day > DATE '2024-02-01'")
    assert '"Filters"' in plan.fetchone()[1]


def test_sqlite_values_of_any_type(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a#b.db")) as connection:
        connection.executescript("""
            CREATE TABLE Sales (user_id TEXT, city, price NUMERIC(10,2), day DATE);
            INSERT INTO Sales VALUES ('007', 'Köln', 1234.5, '2024-03-25 10:00:00'),
                ('7', NULL, '0.25', '2024-01-02'), ('9', CAST(x'ff' AS TEXT), 9e999, x'00');
            CREATE VIEW top AS SELECT * FROM Sales LIMIT 1;
        """)
    assert rows(opened(tmp_path / "a#b.db")) == [*ROWS, ("9", "ÿ", None, None)]
    policy = Policy.from_dict({"source": {"path": tmp_path / "a#b.db"}, "tables": {"top": {}}})
    with closing(open_source(policy)) as source, pytest.raises(PolicyError, match="is a view"):
        source.columns("top")


@pytest.mark.parametrize("library", ["arrow", "pandas", "polars"])
def test_frames(library):
    frame = arrow_table()
    if library == "pandas":
        frame = frame.to_pandas().astype({"city": "category"}).set_index("user_id")
    elif library == "polars":
        frame = pytest.importorskip("polars").from_arrow(frame).lazy()
    assert rows(opened(None, frame)) == ROWS


def test_columns_of_unusual_types_do_not_get_in_the_way():
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    ids = [2**100, 2**100 + 1]
    for frame in (
        pandas.DataFrame({"odd": pandas.cut([1, 2], 2), "user_id": ids}),
        polars.DataFrame({"odd": [[1], [2]], "user_id": polars.Series(ids, dtype=polars.Int128)}),
    ):
        assert rows(opened(None, frame), {"user_id": "text"}) == [(str(n),) for n in ids]
        with pytest.raises(InputError, match=r"sales\.odd cannot be read"):
            rows(opened(None, frame), {"odd": "text"})


def test_pandas_objects_have_no_type_and_cannot_raise():
    pandas = pytest.importorskip("pandas")
    cells = pandas.Series([1, 2.0, "\ud800", [3], None, 10**5000], dtype=object)
    at = pandas.Timestamp("2024-01-01 09:00", tz="Asia/Tokyo")
    source = opened(None, pandas.DataFrame({"user_id": range(6), "x": cells, "at": at, "z": 1j}))
    assert source.columns("sales")["x"] is None
    assert source.columns("sales")["z"] == ColumnType("other")
    found = rows(source, {"user_id": "integer", "x": "integer", "at": "timestamp"})
    assert [x for _, x, _ in found] == [1, 2, None, None, None, None]
    assert found[0][2] == datetime(2024, 1, 1)


def test_one_stray_byte_does_not_get_a_utf8_file_refused(saved):
    data = ("user_id,x\n" + "1,ééé\n" * 9).encode() + b"2,\xe9\n"
    assert rows(saved(data), {"x": "text"}) == [("é",)] + [("ééé",)] * 9


@pytest.mark.parametrize("layout", [{}, {"separator": ";", "skip_lines": 1}])
def test_no_row_is_read_for_a_form_that_is_pinned_or_that_the_header_shows(
    saved, monkeypatch, layout
):
    read = []

    def watched(*arguments, **options):
        for block in text_blocks(*arguments, **options):
            read.append(block)
            yield block

    for module in ("_decoding", "files._text_table"):
        monkeypatch.setattr(f"dps4s.queries.{module}.text_blocks", watched)
    form = {"encoding": "utf-8", "decimal_mark": ",", "date_order": "dmy", **layout}
    source = saved("Sales\n" + CLEAN.replace(",", ";"), form=form)
    relation(source, duckdb.connect(), TYPES)
    assert read == ["Sales\n", "user_id;city;price;day\n"]


def test_a_frames_stored_types_are_those_that_it_came_with():
    polars = pytest.importorskip("polars")
    schema = {"user_id": polars.Int128, "x": polars.Float32}
    stored = opened(None, polars.DataFrame(schema=schema)).stored("sales")
    assert stored.stored_types == {"user_id": "hugeint", "x": "float"}
