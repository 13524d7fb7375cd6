import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s.queries.files._cells import split_line, split_rows

CELLS = st.text('a é,;"\n\0', max_size=6)
ROWS = st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=6)


def parsed(text, separator=",", width=3, lines_per_block=100):
    lines = [line + "\n" for line in text.split("\n")[:-1]]
    starts = range(0, len(lines), lines_per_block)
    blocks = ["".join(lines[start : start + lines_per_block]) for start in starts]
    return [
        rows.cells[start : start + width].to_pylist()
        for rows in split_rows(blocks, separator, width)
        for start, width in zip(rows.starts, rows.widths, strict=True)
    ]


def written(rows, **options):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


@settings(max_examples=300)
@given(ROWS, st.sampled_from(",;\t"), st.sampled_from([0, 1]), st.sampled_from([1, 2, 100]))
def test_valid_csv_is_read_as_written(rows, separator, quoting, lines_per_block):
    text = written(rows, delimiter=separator, quoting=quoting)
    expected = [[cell.strip() for cell in row] for row in rows]
    assert parsed(text, separator, 3, lines_per_block) == expected


@settings(max_examples=300)
@given(st.text('a ,"\0é', max_size=12), st.sampled_from([1, 100]))
def test_one_bad_line_disturbs_no_other(bad, lines_per_block):
    good = [["1", "a, b", "x"], ["2", "", 'say "hi"'], ["3", "two\nlines", "y"]]
    for after in (good, good[::-1], [["4", "plain", "z"]]):
        rows = parsed(f"{written(good)}{bad}\n{written(after)}", ",", 3, lines_per_block)
        assert rows == [*good, split_line(bad, ","), *after]


@settings(max_examples=300)
@given(st.lists(st.text('a \t,"', max_size=10), max_size=4), st.sampled_from(", \t"))
def test_without_a_width_every_line_stands_alone(lines, separator):
    expected = [cells for line in lines if (cells := split_line(line, separator))]
    assert parsed("".join(line + "\n" for line in lines), separator, None) == expected


def test_a_quoted_cell_cannot_pose_as_another_users_row():
    rows = [["1", "x\n2,forged,row\n", "y"]]
    assert parsed(written(rows)) == [["1", "x\n2,forged,row", "y"]]


def test_accents_are_composed_without_making_a_separator():
    assert parsed("e\u0301;a\u037eb\n", ";") == [["é", "a\u037eb"]]
