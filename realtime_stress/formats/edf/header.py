"""Parses the header of an EDF, EDF+, BDF or BDF+ file (Kemp et al. 1992; Kemp and Olivan 2003)."""

import io
import math
import re
from dataclasses import dataclass
from typing import BinaryIO

from realtime_stress.errors import InputError

EDF_MAGIC = b"0       "
BDF_MAGIC = b"BIOSEMI"
"""It follows a first byte of 255, which the OpenBCI GUI drops or writes as two bytes on some systems."""
OWN_EQUIPMENT = "realtime-stress"
"""The text at the end of the recording field in our own exports."""

_BLOCK_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_HIGHPASS = re.compile(r"HP:?\s*(DC|\d+(?:\.\d+)?(?=\s*Hz))", re.IGNORECASE)


@dataclass(frozen=True)
class Signal:
    label: str
    transducer: str
    unit: str
    gain: float
    offset: float
    """A stored number times `gain`, plus this, is the physical value."""
    highpass_hz: float | None
    first: int
    """Where its samples begin within a record, counted in samples."""
    samples: int
    """The number of samples in each record."""

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    signals: tuple[Signal, ...]
    sample_bytes: int
    record_s: float
    declared_records: int
    """The number of records that the header states. It is -1 if the recorder never closed the file."""
    size_bytes: int
    data_bytes: int
    reserved: str
    """The reserved field, which says `EDF+C` or `EDF+D`, or names the maker."""
    is_own_export: bool

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * (self.signals[-1].first + self.signals[-1].samples)

    @property
    def discontinuous(self) -> bool:
        return self.reserved.startswith(("EDF+D", "BDF+D"))


def read_header(file: BinaryIO) -> Header:
    magic_at = file.read(len(BDF_MAGIC) + 2).find(BDF_MAGIC)
    file.seek(1 if magic_at < 0 else magic_at)
    fixed = b" " + _read(file, _BLOCK_BYTES - 1)
    count = int(_number(fixed[252:256], "number of signals", least=1))
    fields = [[_read(file, width) for _ in range(count)] for width in _SIGNAL_FIELD_BYTES]
    signals, first = [], 0
    for label, transducer, unit, *limits, filters, samples, _ in zip(*fields, strict=True):
        name = decode(label)
        low, high, stored_low, stored_high = (_number(limit, f"range of {name!r}") for limit in limits)
        gain = (high - low) / (stored_high - stored_low) if stored_high != stored_low else 0.0
        stated = _HIGHPASS.search(decode(filters))
        highpass_hz = float(stated[1].upper().replace("DC", "0")) if stated else None
        length = int(_number(samples, f"number of samples of {name!r}", least=0))
        offset = low - stored_low * gain
        signals.append(
            Signal(name, decode(transducer), decode(unit), gain, offset, highpass_hz, first, length)
        )
        first += length
    size_bytes = file.tell()
    return Header(
        signals=tuple(signals),
        sample_bytes=2 if magic_at < 0 else 3,
        record_s=_number(fixed[244:252], "length of a record", least=0),
        declared_records=int(_number(fixed[236:244], "number of records")),
        size_bytes=size_bytes,
        data_bytes=file.seek(0, io.SEEK_END) - size_bytes,
        reserved=decode(fixed[192:236]),
        is_own_export=decode(fixed[88:168]).endswith(OWN_EQUIPMENT),
    )


def decode(field: bytes) -> str:
    """Return a field's text. The standard asks for ASCII, but UTF-8, Latin-1 and NUL padding all occur."""
    field = field.split(b"\0")[0].strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _read(file: BinaryIO, size: int) -> bytes:
    field = file.read(size)
    if len(field) < size:
        raise InputError("it ends within its EDF header, before any samples.\nCopy the file again.")
    return field


def _number(field: bytes, what: str, least: float = -1e30) -> float:
    try:
        number = float(decode(field).replace(",", "."))
    except ValueError:
        number = math.nan
    if not least <= number <= 1e30:
        raise InputError(
            f"its EDF header is damaged: the {what} is {decode(field)!r}.\nExport or copy the file again."
        )
    return number
