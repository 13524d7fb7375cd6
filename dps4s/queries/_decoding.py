"""Text files as people save them. Tables, edge lists, unit files and the policy all come here.

Only a file's first bytes decide how it is decoded, so no line can change how another is read,
and no byte can cause an error.
"""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO

from dps4s._errors import InputError
from dps4s._process.live_files import refuse_database

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\xfd7zXZ\x00": "compressed with xz: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2: unpack it, or use gzip",
    b"%PDF-": "a PDF file, not text",
    b"\x89PNG": "an image, not text",
    b"PAR1\x15": "a Parquet file, not text",
    b"SQLite format 3\x00": "a SQLite database, not text",
}
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(_WINDOWS_1252[b] for b in error.object[error.start : error.end]), error.end


codecs.register_error("dps4s-windows-1252", _as_windows_1252)


def decode_cell(data: bytes) -> str:
    """UTF-8, in which a byte that is not valid is read as Windows-1252."""
    return data.decode("utf-8", "dps4s-windows-1252")


def is_encoding(name: str) -> bool:
    """Whether `name` is a text encoding that can skip a bad byte."""
    try:
        b"\xff\n".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def guess_encoding(path: Path) -> str:
    """UTF-16 or UTF-32 if the first bytes say so, and otherwise UTF-8."""
    with _opened(path) as stream:
        start = stream.read(16)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {what}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def has_legacy_bytes(path: Path) -> bool:
    """Whether a file that is taken for UTF-8 has a byte that is not. This reads all of it."""
    if guess_encoding(path) != "utf-8":
        return False
    with _opened(path) as stream:
        try:
            for _ in codecs.iterdecode(iter(lambda: stream.read(_BLOCK), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            return True
    return False


def legacy_lines(path: Path) -> list[str]:
    """The first lines of a file that is taken for UTF-8, with `-` for each that is valid."""
    if guess_encoding(path) != "utf-8":
        return []
    raw = [line.encode("latin-1") for line in head_lines(path, "latin-1")]
    lines = zip(raw, map(decode_cell, raw), strict=True)
    return ["-" if data and text.encode() == data else text for data, text in lines]


def text_blocks(
    path: Path, encoding: str | None = None, *, size: int = _BLOCK
) -> Generator[str, None, None]:
    """A file's text in blocks of whole lines, each of which ends in a line feed.

    The file may be gzipped. In UTF-8, a byte that is not valid is read as Windows-1252.
    """
    if encoding is not None and not is_encoding(encoding):
        raise InputError(f"{encoding!r} is not a known encoding; try utf-8, utf-16 or cp1252")
    guessed = guess_encoding(path)
    encoding = codecs.lookup(encoding or guessed).name
    if encoding in ("utf-16", "utf-32") and guessed != encoding:
        encoding += "-be" if guessed.endswith("-be") else "-le"
    errors = "dps4s-windows-1252" if encoding.startswith("utf-8") else "replace"
    with _opened(path) as stream, io.TextIOWrapper(stream, encoding, errors) as text:
        while block := text.read(size):
            # Files that were joined end to end have byte-order marks inside them too.
            block = (block + text.readline()).replace("\ufeff", "")
            yield block if block.endswith("\n") else block + "\n"


def head_lines(path: Path, encoding: str | None = None, *, size: int = 1 << 16) -> list[str]:
    """The lines in the first `size` characters or so, from which a file's form is guessed."""
    with closing(text_blocks(path, encoding, size=size)) as blocks:
        return next(blocks, "").split("\n")[:-1]


def read_text(path: Path, encoding: str | None = None) -> str:
    """All the text of `text_blocks`."""
    return "".join(text_blocks(path, encoding))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a pipe or a device: save it as a file first")
        refuse_database(path, "text")
        # An empty file may be a new database that is locked already.
        empty = path.is_file() and not path.stat().st_size
        with io.BufferedReader(io.BytesIO()) if empty else path.open("rb") as stream:
            if stream.peek(2)[:2] == b"\x1f\x8b":
                with gzip.open(stream) as unpacked:
                    yield unpacked  # type: ignore[misc]
            else:
                yield stream
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"cannot read {path}: its gzip data is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
