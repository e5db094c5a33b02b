"""Reads the files that an OpenBCI Cyton writes to its SD card.

A line holds a counter, 8 or 16 channels and sometimes the acceleration, as hexadecimal two's complement.
Lines that begin with `%` announce a number on the next: the time at which streaming started or stopped, or
one of the statistics that end the file.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File
from realtime_stress.formats.recording import NO_SAMPLES, Block, Contents
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.timing.gaps import LONGEST_GAP_S
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats

_COUNT_UV = 4.5e6 / 24 / (2**23 - 1)  # The reference voltage, at the default gain.
_COUNT_G = 0.002 / 16
_USUAL_RATE_HZ = 250
_RATES_HZ = [_USUAL_RATE_HZ * 2**doubled for doubled in range(7)]
_READ_BYTES = 2**20
_LONGEST_LINE = 256

_SAMPLE = rb"[0-9A-F]{2}(?:,[0-9A-F]{6}){8}(?:(?:,[0-9A-F]{6}){8})?"
_LINE = re.compile(
    rb"(?<![^\r\n])(?:(" + _SAMPLE + rb")((?:,[0-9A-F]{4}){3})?(?:,[0-9A-F]{4}){0,2},?"
    rb"|%(STOP AT|START AT|SamplingFreq|Total time)[^\r\n]{0,8}\s{1,4}([0-9A-F]{1,8})) ?(?=[\r\n])"
)


class _Line(NamedTuple):
    """Either a sample, or a remark with its number."""

    sample: bytes
    acceleration: bytes
    remark: bytes
    number: bytes


def is_sd_card_file(start: bytes) -> bool:
    """Whether a file's first bytes hold several samples of this format."""
    return sum(bool(sample) for sample, *_ in _LINE.findall(start)) >= 3


def read_sd_card(path: File, options: SourceOptions) -> Contents:
    width = next((len(line.sample) for lines in _lines(path) for line in lines if line.sample), 0)
    if not width:
        raise InputError(NO_SAMPLES)
    samples, skipped, pauses_s, stated_hz = _survey(path, width)
    rate_hz = stated_hz or _USUAL_RATE_HZ
    paused = {row: round(seconds * (options.rate_hz or rate_hz)) for row, seconds in pauses_s.items()}
    channels = width // 7

    def blocks() -> Iterator[Block]:
        for lines in _lines(path):
            if rows := [line for line in lines if len(line.sample) == width]:
                eeg = _decode([row.sample[2:] for row in rows], 3)
                acceleration = _decode([row.acceleration or b",0000" * 3 for row in rows], 2)
                yield Block(np.hstack((eeg, acceleration * _COUNT_G)), None)

    notices = ["It is an OpenBCI SD-card file, read at the default gain of 24."]
    if not (stated_hz or options.rate_hz):
        notices.append(
            f"It states no rate, so the board's usual {rate_hz} Hz is assumed. --rate overrides that."
        )
    return Contents(
        RawMetadata(
            path.stem,
            labels=[*(f"EEG {number + 1}" for number in range(channels)), "Accel X", "Accel Y", "Accel Z"],
            rate_hz=rate_hz,
            units=["counts"] * channels + ["g"] * 3,
            device="cyton" if channels == 8 else "daisy",
            scale_uv=_COUNT_UV,
        ),
        blocks,
        samples,
        notices=notices,
        gaps={row: lost for row, lost in (skipped | paused).items() if lost},
    )


def _survey(path: File, width: int) -> tuple[int, dict[int, int], dict[int, float], int | None]:
    """Return the number of samples, the lost samples, the pauses in seconds, and any stated rate.

    The losses and the pauses are keyed by the row that follows them.
    """
    samples, rate_hz = 0, None
    count: int | None = None
    skipped, pauses_s = {}, {}
    times_ms: list[int] = []
    for line in (line for lines in _lines(path) for line in lines):
        if line.remark == b"SamplingFreq":
            rate_hz = next((hz for hz in _RATES_HZ if hz == int(line.number, 16)), None)
        elif line.remark:
            times_ms.append(int(line.number, 16))
        elif len(line.sample) == width:
            previous, count = count, int(line.sample[:2], 16)
            if previous is not None and times_ms:
                # The counter starts anew after a pause.
                pauses_s[samples] = min(max(times_ms[-1] - times_ms[0], 0) / 1000, LONGEST_GAP_S)
            elif previous is not None and count != previous and (lost := (count - previous - 1) % 256):
                skipped[samples] = lost
            samples, times_ms = samples + 1, []
    return samples, skipped, pauses_s, rate_hz


def _lines(path: File) -> Iterator[list[_Line]]:
    """Yield blocks of whole lines, up to the statistics. What follows those is left from older recordings."""
    with path.open("rb") as file:
        rest = b""
        while piece := file.read(_READ_BYTES):
            text, end = rest + piece, 0
            lines: list[_Line] = []
            for found in _LINE.finditer(text):
                if found[3] == b"Total time":
                    yield lines
                    return
                lines.append(_Line(*found.groups(b"")))
                end = found.end()
            rest = text[end:][-_LONGEST_LINE:]
            yield lines


def _decode(rows: list[bytes], size: int) -> Floats:
    """Decode rows of signed hexadecimal numbers, each of `size` bytes and each after a comma."""
    octets = np.frombuffer(bytes.fromhex(b"".join(rows).replace(b",", b"").decode()), np.uint8)
    unsigned = octets.reshape(len(rows), -1, size) @ 256 ** np.arange(size)[::-1]
    return (unsigned - (unsigned >= 256**size // 2) * 256**size).astype(np.float64)
