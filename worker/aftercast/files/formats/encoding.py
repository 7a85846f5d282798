"""Which encoding a text file is in."""

import codecs
import re
from typing import IO

UTF8 = "utf-8-sig"
#: What a blank row is made of.
BLANK = " \t\r\n,;|"

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), UTF8),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "big5", "euc_jp", "koi8_r"]
_SAMPLE_WORDS = 2000
_CELL_BREAK = re.compile(rb"[\n\r\t,;]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x81-\x9f].){2}")


def detect_encoding(binary: IO[bytes], patience: int) -> str:
    """Judge by the byte-order mark, or else the zero bytes, or else the non-ASCII text anywhere in it.

    The search ends after `patience` bytes that cannot be rows: blanks, or a line without an end.
    """
    chunk = binary.read(2**16)
    for marks, encoding in _MARKS:
        if chunk.startswith(marks):
            return encoding
    zeros = [chunk[place::4].count(0) > len(chunk) / 8 for place in range(4)]
    if zeros[1] and zeros[2]:
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if zeros[0] or zeros[1]:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    words: dict[bytes, None] = {}
    while chunk and len(words) < _SAMPLE_WORDS and patience > 0:
        chunk += binary.readline(2**16)
        if not (chunk.translate(None, BLANK.encode()) and (b"\n" in chunk or b"\r" in chunk)):
            patience -= len(chunk)
        if not chunk.isascii():
            words |= {word[:1024]: None for word in _CELL_BREAK.split(chunk) if not word.isascii()}
        chunk = binary.read(2**16)
    foreign = [word for word in words if not _is_utf8(word)]
    # A few stray bytes in UTF-8 spoil only their own rows.
    return UTF8 if 2 * len(foreign) <= len(words) else _code_page(b"\n".join(foreign))


def _is_utf8(word: bytes) -> bool:
    try:
        codecs.utf_8_decode(word, "strict", len(word) < 1024)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(text: bytes) -> str:
    # Statistics say little about a few accents among plain letters, and Western text is the likeliest.
    if not _NOT_WESTERN.search(text):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(text, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
