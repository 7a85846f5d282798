"""What any bytes must pass. Each target turns its bytes into a case, and raises if the product mishandles it.

The state targets mend the checksums after each change, so that the change reaches the decoders.
"""

import io
import math
import struct
import zlib
from contextlib import suppress
from functools import cache

import msgpack
import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.state import snapshot as snapshots
from aftercast.engine.state.header import HEADER
from aftercast.entries.batch import join, select
from aftercast.entries.output import format_results, rejection_fields
from aftercast.entries.parser import REASONS, EntrySettings, Parser
from aftercast.entries.results import NUMBERS
from aftercast.stream.admin.importing import _survey
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage import export_file, records
from tests.driving import make_batch, make_engine, seasonal_series

#: In an entry, a byte from 0xE0 on stands for one of these.
WORDS = [
    *(
        b"series\0a\0",
        b"series\0b\0",
        b"value\0",
        b"ts\0",
        b"f.x\0",
        b"f.",
        b"value\x001.5\0",
        b"1e100",
        b"nan",
    ),
    *(b"2023-01-31", b"T23:59:59", b"+05:30", b"0001-01-01", b"9999-12-31", b"1700000000", b"x" * 300),
]
ODD = [0.0, -1.0, 0.5, 1.0, 7.0, 1e6, 2.0**31, 2.0**53, 1e18, 1e99, 1e300, -1e300, 1e-300, math.inf, math.nan]
PROFILES = [
    {"models": [{"kind": "default"}, {"kind": "external", "name": "x"}]},
    {"season": 4, "horizon": 3, "detail": True, "tolerance": {"mae": 1}},
    {"step": "1mo", "models": [{"kind": "naive"}, {"kind": "ses", "alpha": 0.3}]},
]
TIMES = 3600.0 * np.arange(40)


def entries(data):
    """Entries end at 0x01, and their names and values at 0x00."""
    text = b"".join(WORDS[byte % 16] if byte >= 0xE0 and byte < 0xF0 else bytes([byte]) for byte in data)
    given = [words[: len(words) // 2 * 2] for words in (entry.split(b"\0") for entry in text.split(b"\1"))]
    parser = Parser(EntrySettings(max_bytes=1024, max_fields=8, max_future=1e12))
    parsed = parser.parse(given, np.full(len(given), 1.7e12))
    assert sorted([*parsed.rows, *parsed.refused]) == list(range(len(given)))
    for index, entry in enumerate(given):
        alone = parser.parse([entry], np.full(1, 1.7e12))
        assert alone.refused.get(0) == parsed.refused.get(index)
    for index, refusal in parsed.refused.items():
        assert refusal.reason in REASONS
        assert refusal.message.isprintable()
        rejection_fields(b"1-0", given[index], refusal)
    engine = _emptied(0)
    results = engine.process(records.unpack_batch(records.pack_batch(parsed.batch)))
    assert len(format_results(parsed.batch, results).latest()) <= len(engine)
    learned = [row for row in np.flatnonzero(~np.isnan(parsed.batch.value)) if row not in results.refused]
    assert np.isfinite(results.numbers[learned, NUMBERS.index("forecast")]).all()
    for series in engine.names():
        engine.restore(series, engine.snapshot(series))


def snapshot(data):
    """The first byte picks profiles and what to change: the layout, the header, or any cell."""
    choice, edits = (data[0], data[1:]) if data else (0, b"")
    written, read, target = choice % 3, choice // 3 % 3, choice // 9 % 3
    stored = _stored(written)
    end = 14 + int.from_bytes(stored[10:14], "little")
    layout, cells = zlib.decompress(stored[14:end]), np.frombuffer(stored[end:]).copy()
    if target == 0:
        layout = edited(layout, edits)
    else:
        for place, value in _triples(edits):
            cells[place % (HEADER if target == 1 else len(cells))] = ODD[value % len(ODD)]
    packed = zlib.compress(layout, 1)
    engine = _emptied(read)
    try:
        engine.restore("s", snapshots.encode(struct.pack("<I", len(packed)) + packed, cells))
    except snapshots.DamagedSnapshot:
        assert "s" not in engine
        return
    batch = make_batch(np.arange(9.0), ts=3600.0 * np.array([40, 41, 42, 43, 44, 45, 46, 50, 51]))
    format_results(batch, engine.process(batch)).latest()


def journal(data):
    engine = _emptied(0)
    with suppress(records.DamagedRecord, StreamError):
        batch = records.unpack_batch(_record(data))
        engine.process(join([select(batch, range(1, len(batch))), batch]), replay=True)
        for series in engine.names():
            engine.restore(series.encode().decode(), engine.snapshot(series))
    with suppress(records.DamagedRecord):
        records.unpack_snapshot(b"s", data)


def export(data):
    """The first byte picks the frame to change."""
    frames = [
        ["partitions", 1],
        ["snapshots", [b"s", records.pack_snapshot(b"s", 1, b"cells")]],
        ["latest", [b"s", b"{}"]],
        ["gone", [b"t"]],
        ["rows", 2, _record(data[1:] if data[:1] == b"\xff" else b"")],
        ["position", b"5-0", 5, False],
        ["end"],
    ]
    file = export_file.MAGIC + struct.pack("<H", export_file.VERSION)
    checksum = zlib.crc32(file)
    for index, body in enumerate(map(msgpack.packb, frames)):
        if data and data[0] != 0xFF and data[0] % len(frames) == index:
            body = edited(body, data[1:])
        checksum = zlib.crc32(body, checksum)
        file += struct.pack("<II", len(body), checksum) + body
    if not data:
        assert _survey(io.BytesIO(file)).covered == {b"s": 1}
    for candidate in (file, edited(file, data)):
        with suppress(StreamError):
            _survey(io.BytesIO(candidate))


def edited(original, edits):
    """Each three bytes of `edits` replace, insert or delete one byte."""
    result = bytearray(original)
    for place, value in _triples(edits):
        at = place // 4 % (len(result) + 1)
        result[at : at + (place % 4 != 2)] = b"" if place % 4 == 3 else bytes([value])
    return bytes(result)


def _triples(data):
    return struct.iter_unpack("<HB", data[: len(data) // 3 * 3])


def _record(edits):
    batch = make_batch([1, math.nan, 3], series="aab", ts=TIMES[:3], outside={"x": [math.nan, 2, 3]})
    batch.alert_states = {"a": {"over tolerance": struct.pack("<d", 1)}}
    body = edited(records.pack_batch(batch)[4:], edits)
    return struct.pack("<I", zlib.crc32(body)) + body


@cache
def _engine(number) -> Driver:
    return make_engine(**PROFILES[number])


def _emptied(number):
    engine = _engine(number)
    for series in engine.names():
        engine.remove(series)
    return engine


@cache
def _stored(number):
    engine = make_engine(**PROFILES[number])
    engine.process(make_batch(seasonal_series(len(TIMES), 4), ts=TIMES))
    return engine.snapshot("s")


TARGETS = {target.__name__: target for target in (entries, snapshot, journal, export)}
