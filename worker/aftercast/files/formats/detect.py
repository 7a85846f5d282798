"""Which format a file has. Its content decides, not its name."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from aftercast.files import FileError
from aftercast.files.formats import json_records
from aftercast.files.formats.cells import Format
from aftercast.files.formats.lines import Lines
from aftercast.files.formats.text import SeparatedText
from aftercast.files.formats.typed import from_file
from aftercast.files.formats.workbook import Workbook
from aftercast.files.hints import Hints
from aftercast.files.source import ZIP, Source

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
#: Formats that cannot be read, by the offset and bytes of their signature.
_REFUSED = {
    (0, b"%PDF"): "a PDF file; save its table as CSV or xlsx",
    (0, b"SQLite format 3"): "an SQLite database; export a table as CSV",
    (0, b"\x28\xb5\x2f\xfd"): "compressed with zstd; decompress it first",
    (0, b"7z\xbc\xaf"): "a 7-Zip archive; unpack it first",
    (257, b"ustar\0"): "a tar archive; unpack it first",
    (257, b"ustar  \0"): "a tar archive; unpack it first",
}


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn errors of reading, decompressing and decoding into `FileError`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise FileError(f"cannot read {label}: {getattr(error, 'strerror', None) or error}") from None
    except UnicodeError as error:
        raise FileError(
            f"{label} is not in the encoding that it declares ({error}); give --encoding"
        ) from None


def open_format(source: Source, hints: Hints) -> Format:
    with source.open() as binary:
        start = binary.read(512)
    for (offset, magic), kind in _REFUSED.items():
        if start.startswith(magic, offset):
            raise FileError(f"{source.label} is {kind}")
    sheet = None if source.chosen_by_name else hints.sheet
    if start.startswith((ZIP, _OLD_EXCEL)):
        return Workbook(source, sheet)
    if sheet:
        raise FileError(f"{source.label} is not an xlsx file or other workbook, so --sheet does not apply")
    if start.startswith((b"PAR1\x15", b"ARROW1\0")):
        return from_file(source, parquet=start.startswith(b"PAR1"))
    lines = Lines(source, hints.encoding)
    if json_records.START.match(first := next(lines.pieces())):
        return json_records.JsonRecords(lines, first)
    return SeparatedText(lines, hints.separator, hints.header_line)
