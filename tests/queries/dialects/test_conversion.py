"""A column that is read as another type gives the same cells on every engine."""

from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from dps4s import PolicyError
from dps4s.queries._types import ColumnType
from dps4s.queries.engines import open_engine
from tests.queries.engines.reading import cells
from tests.queries.engines.servers import ENGINES

INTEGER, TEXT, DATE = ColumnType("integer"), ColumnType("text"), ColumnType("date")
BOOLEAN = ColumnType("boolean")
COLUMNS = {
    "u": (INTEGER, [1, 2, 3], [1, 2, 3]),
    "Float Key": (INTEGER, [7.0, 7.5, float("nan")], [7, None, None]),
    "select": (INTEGER, ["007", "7.5", "x"], [7, None, None]),
    "large": (INTEGER, [str(2**53 + 1), str(2**63), None], [2**53 + 1, None, None]),
    "exact": (INTEGER, [Decimal("7.0"), Decimal("7.5"), None], [7, None, None]),
    "narrow": (ColumnType("decimal", 3, 1), [1, 100, -99], [1, None, -99]),
    "spelt": (TEXT, [-1, 2**62, None], ["-1", str(2**62), None]),
    "day": (DATE, ["2024-02-29", "2023-02-29", ""], [date(2024, 2, 29), None, None]),
    "moment": (DATE, [datetime(2024, 1, 1, 23, 30), None, None], [date(2024, 1, 1), None, None]),
    "flag": (BOOLEAN, ["True", "0", "perhaps"], [True, False, None]),
    "bit": (BOOLEAN, [1, 0, None], [True, False, None]),
    "truth": (INTEGER, [True, False, None], [1, 0, None]),
}


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_a_cell_that_does_not_convert_is_null(host):
    table = pa.table({name: stored for name, (_, stored, _) in COLUMNS.items()})
    declared = {"users": ["U"], "columns": {"float_key": {"type": "integer"}}}
    policy, options = host.place({"tables": {"t": declared}}, {"T": table})
    with closing(open_engine(policy, **options)) as engine:
        assert list(engine.columns("t")) == list(COLUMNS)
        assert engine.columns("t")["Float Key"] == INTEGER
        rows = cells(engine, **{name: type for name, (type, _, _) in COLUMNS.items()})
        assert rows == list(zip(*(read for _, _, read in COLUMNS.values()), strict=True))
        assert engine.fetch_private(f"SELECT count(*) FROM {engine.relation('t', {})} t") == [(3,)]
        with pytest.raises(PolicyError, match="no column flags"):
            engine.relation("t", {"flags": TEXT})
