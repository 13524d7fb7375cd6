"""Each fold of text ids gives one spelling on every engine, and no cell makes it fail."""

from contextlib import closing

import pyarrow as pa
import pytest

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.engines import open_engine
from dps4s.queries.sql.schema._id_storage import Fold
from dps4s.queries.sql.schema._id_text import folded
from tests.queries.engines.servers import ENGINES

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
LONG = "9" * 50
ODD = ["", ".", "-", "e", "1e999", "1e-999", "1e39", "1e-40", "inf", "NaN", "0" * 5000 + "x", "😀"]
ODD += ["2023-02-29", "0000-01-01", "9999-12-31 23:59:59-15", "{}", "\\1", "$1", "1." + "10" * 999]
# The folds and the precision of floats, and then sets of spellings, of which the first is kept.
CASES = [
    (
        [Fold.NUMBERS],
        None,
        [
            ["7", "007", "+7", " 7.00 ", "7e0", "0.7E+1"],
            ["0", "-0", "-0.0", "0e0"],
            ["-0.5", "-.5", "-00.50"],
            [LONG, f"0{LONG}.0"],
            ["100"],
            ["07x"],
        ],
    ),
    ([Fold.POINTS], None, [["7", "7.0", "7e+0"], ["007"], ["7e0"], ["7.5", "7.50"]]),
    ([Fold.NUMBERS], 53, [[str(2**53), str(2**53 + 1), "9.007199254740992E15"], ["0", "-0.0"]]),
    ([Fold.NUMBERS], 24, [[str(2**24), str(2**24 + 1)], ["07x"]]),
    ([Fold.UUID], None, [[UUID, UUID.upper(), f"{{{UUID}}}", UUID.replace("-", "")], ["A0"]]),
    ([Fold.CASE, Fold.PADDING], None, [["émile", "ÉMILE  "], [" émile"]]),
    ([Fold.DATES], None, [["2024-01-02", "2024-1-2", "2024-01-02 10:00:00"]]),
    ([Fold.TIMESTAMPS], None, [["2024-01-02 10:00:00", "2024-01-02T10:00:00"]]),
]


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_folds(host):
    texts = [*ODD, *(text for *_, sets in CASES for spellings in sets for text in spellings)]
    policy, options = host.place({"tables": {"t": {"users": ["u"]}}}, {"t": pa.table({"u": texts})})
    guard = guard_for(host.dialect)
    columns = [f"{folded(guard, 't.u', f, bits)} AS c{i}" for i, (f, bits, _) in enumerate(CASES)]
    with closing(open_engine(policy, **options)) as engine:
        relation = engine.relation("t", {"u": ColumnType("text")})
        rows = engine.fetch_private(f"SELECT t.u, {', '.join(columns)} FROM {relation} AS t")
    read = {text: spelt for text, *spelt in rows}
    assert all(None not in read[text] for text in texts)
    for place, (*_, sets) in enumerate(CASES):
        assert [{read[text][place] for text in each} for each in sets] == [{s[0]} for s in sets]
