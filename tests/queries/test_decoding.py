import gzip

import pytest

from dps4s._errors import InputError
from dps4s.queries._decoding import has_legacy_bytes, read_text, text_blocks

TEXT = "name,price\nZoé,5 €\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_form_gives_the_same_text(tmp_path, pack, line_end, encoding):
    path = tmp_path / "f"
    path.write_bytes(pack(TEXT.replace("\n", line_end).encode(encoding)))
    assert read_text(path) == TEXT
    assert list(text_blocks(path, size=3)) == TEXT.splitlines(keepends=True)
    assert has_legacy_bytes(path) == (encoding == "cp1252")


def test_a_bad_byte_changes_no_other_line(tmp_path):
    (tmp_path / "f").write_bytes(b"a\xc3\n\x81\xff\n" + "Köln".encode())
    assert read_text(tmp_path / "f").split("\n")[2:] == ["Köln", ""]


def test_a_named_code_page(tmp_path):
    (tmp_path / "f").write_bytes("Москва\n".encode("cp1251"))
    assert read_text(tmp_path / "f", "cp1251") == "Москва\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"PK\x03\x04", "workbook"), (gzip.compress(b"a" * 99, mtime=0)[:-9], "cut short")],
)
def test_other_formats_are_named(tmp_path, data, message):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f")
