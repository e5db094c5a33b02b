"""Walks the chunks of an XDF 1.0 file, up to the last whole one, and decodes what they hold."""

import io
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.stream import Floats

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
MAX_CHUNK_BYTES = 256 * 2**20
MAX_XML_BYTES = 4 * 2**20
MAX_XML_DEPTH = 64
MAX_STREAM_CHANNELS = 2**20

_DTYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_SEARCH_BYTES = 2**14


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


_OF_A_STREAM = {Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER}


class XdfChunk(NamedTuple):
    tag: int
    stream_id: int | None
    content: bytes
    """What follows the tag and the stream's id."""


class ChunkWalker:
    """Iterates over the whole chunks of an open file. After damage it goes on at the next boundary chunk."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.lost_bytes = 0
        """The number of bytes skipped so far because they are cut off or damaged."""

    def __iter__(self) -> Iterator[XdfChunk]:
        file = self._file
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        if file.read(len(MAGIC)) != MAGIC:
            raise InputError("it does not begin as an XDF file does.\nCheck that it is the right file.")
        while (start := file.tell()) < size:
            length = _read_length(file)
            if length is not None and 2 <= length <= min(size - file.tell(), MAX_CHUNK_BYTES):
                body = file.read(length)
                tag = int.from_bytes(body[:2], "little")
                if tag not in _OF_A_STREAM:
                    yield XdfChunk(tag, None, body[2:])
                    continue
                if length >= 6:
                    yield XdfChunk(tag, int.from_bytes(body[2:6], "little"), body[6:])
                    continue
            self.lost_bytes += file.seek(_after_boundary(file, start + 1)) - start


@dataclass(frozen=True)
class StreamHeader:
    name: str
    type: str
    channel_count: int
    rate_hz: float
    """The nominal rate, which is 0 for an irregular stream."""
    channel_format: str
    xml: Element

    @classmethod
    def parse(cls, content: bytes) -> "StreamHeader":
        xml = parse_xml(content)
        name, kind, count, rate, channel_format = (
            xml.findtext(tag, "").strip()
            for tag in ("name", "type", "channel_count", "nominal_srate", "channel_format")
        )
        try:
            # Some senders write the rate with their locale's decimal comma.
            channel_count, rate_hz = int(count), float(rate.replace(",", ".") or 0)
        except ValueError:
            channel_count, rate_hz = 0, 0.0
        if not (0 < channel_count <= MAX_STREAM_CHANNELS and 0 <= rate_hz < math.inf):
            raise InputError(
                f"the stream {name[:80]!r} declares {count[:20]!r} channels at {rate[:20]!r} Hz."
            )
        if channel_format != "string" and channel_format not in _DTYPES:
            raise InputError(f"the stream {name[:80]!r} has the unknown format {channel_format[:20]!r}.")
        return cls(name, kind, channel_count, rate_hz, channel_format, xml)

    def channel_field(self, field: str) -> list[str]:
        """Return each channel's `label`, `unit` or `type`; empty where the header does not say."""
        found = [
            channel.findtext(field, "").strip() for channel in self.xml.iterfind("desc/channels/channel")
        ]
        return (found + [""] * self.channel_count)[: self.channel_count]


class SampleDecoder:
    """Decodes one stream's sample chunks in order, since a sample may leave its stamp to be deduced."""

    def __init__(self, header: StreamHeader) -> None:
        self._header = header
        self._period_s = 1 / header.rate_hz if header.rate_hz else 0.0
        self._last_stamp = 0.0

    def numbers(self, content: bytes) -> tuple[Floats, Floats]:
        """Return stamps, and values of shape (samples, channels). Both are empty for a malformed chunk."""
        dtype = np.dtype(_DTYPES[self._header.channel_format])
        width = dtype.itemsize * self._header.channel_count
        file = io.BytesIO(content)
        count = _read_length(file) or 0
        data = np.frombuffer(content, np.uint8, offset=file.tell())
        if len(data) == count * (9 + width):
            rows = data.reshape(count, 9 + width)
            stamps, raw = rows[:, 1:9].copy().view("<f8")[:, 0], rows[:, 9:].copy()
            self._last_stamp = float(stamps[-1]) if count else self._last_stamp
        else:
            stamps, raw = self._partly_stamped(data.tobytes(), count, width)
        with np.errstate(invalid="ignore"):
            return stamps, raw.view(dtype).astype(np.float64)

    def strings(self, content: bytes) -> list[tuple[float, list[str]]]:
        """Return each sample's stamp and its channels' texts, as far as the chunk makes sense."""
        file = io.BytesIO(content)
        samples: list[tuple[float, list[str]]] = []
        for _ in range(_read_length(file) or 0):
            flag = file.read(1)
            if flag == b"\0":
                self._last_stamp += self._period_s
            elif len(stamp := file.read(8)) == 8:
                (self._last_stamp,) = struct.unpack("<d", stamp)
            texts = []
            for _ in range(self._header.channel_count):
                length = _read_length(file)
                if length is None or length > len(content) - file.tell():
                    return samples
                texts.append(file.read(length).decode(errors="replace"))
            samples.append((self._last_stamp, texts))
        return samples

    def _partly_stamped(self, data: bytes, count: int, width: int) -> tuple[Floats, np.ndarray]:
        stamps, pieces, stamp, at = [], [], self._last_stamp, 0
        while at + width < len(data):
            if not data[at]:
                stamp, at = stamp + self._period_s, at + 1
            elif at + 9 <= len(data):
                (stamp,), at = struct.unpack_from("<d", data, at + 1), at + 9
            stamps.append(stamp)
            pieces.append(data[at : at + width])
            at += width
        if at != len(data) or len(stamps) != count:
            return np.empty(0), np.empty((0, width), np.uint8)
        self._last_stamp = stamp
        return np.array(stamps), np.frombuffer(b"".join(pieces), np.uint8).reshape(count, width)


def parse_xml(content: bytes) -> Element:
    """Parse a header's XML, within the limits of size and nesting, and with no entities to expand."""
    if len(content) > MAX_XML_BYTES:
        raise InputError(f"a header holds more than the limit of {MAX_XML_BYTES >> 20} MB of XML.")
    builder, parser, depth = TreeBuilder(), expat.ParserCreate("utf-8"), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_XML_DEPTH:
            raise InputError(f"a header's XML is nested deeper than the limit of {MAX_XML_DEPTH} levels.")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_doctype(*_: object) -> None:
        raise InputError("a header's XML has a DOCTYPE, which XDF does not use.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    try:
        parser.Parse(content.rstrip(b"\0").decode(errors="replace").encode(), True)
    except expat.ExpatError as error:
        raise InputError(f"a header's XML is damaged ({error}).") from error
    return builder.close()


def _read_length(file: BinaryIO) -> int | None:
    """Read XDF's variable-length integer: a byte that says 1, 4 or 8, and then as many bytes."""
    width = file.read(1)
    if width not in (b"\1", b"\4", b"\x08") or len(raw := file.read(width[0])) < width[0]:
        return None
    return int.from_bytes(raw, "little")


def _after_boundary(file: BinaryIO, start: int) -> int:
    """Return the position after the next boundary chunk, or the end of the file."""
    while True:
        file.seek(start)
        block = file.read(_SEARCH_BYTES)
        if (found := block.find(BOUNDARY)) >= 0:
            return start + found + len(BOUNDARY)
        if len(block) < _SEARCH_BYTES:
            return start + len(block)
        start += _SEARCH_BYTES - len(BOUNDARY)
