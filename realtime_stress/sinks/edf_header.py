"""Fits a recording to EDF+'s fixed fields: 8 characters a number, 16 a label, equal data records."""

import math
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from realtime_stress.sinks.edf_survey import Annotation, Survey
from realtime_stress.stream import Floats, StreamInfo
from realtime_stress.text import printable

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MAX_RECORD_BYTES = 61_440
_TIMEKEEPING_BYTES = 24
_LARGEST = 1e99
_SAME_RATE = 1e-9


class EdfHeader:
    """Each channel gets the range of its own values, so a large DC offset costs no resolution."""

    def __init__(self, info: StreamInfo, survey: Survey, sample_bytes: int) -> None:
        self.sample_bytes = sample_bytes
        self._info = info
        self._labels = _labels([channel.label for channel in info.channels])
        longest = _MAX_RECORD_BYTES // (sample_bytes * len(info.channels))
        self.record_samples, self._record_s = _record_length(info.rate_hz, survey.samples, longest)
        self.records = math.ceil(survey.samples / self.record_samples)
        self.padding = self.records * self.record_samples - survey.samples

        self._digital_min = -(2 ** (8 * sample_bytes - 1))
        channels = zip(survey.lowest, survey.highest, survey.whole, strict=True)
        self._ranges = [_range(*channel, -2 * self._digital_min - 1) for channel in channels]
        self._lowest, highest, self._spans = np.array(self._ranges, float).T
        self.steps = (highest - self._lowest) / self._spans

        skip = [Annotation(survey.samples, self.padding, "BAD_ACQ_SKIP")] if self.padding else []
        self._lists = [self._annotation_list(annotation) for annotation in survey.annotations() + skip]
        # With room for the longest beyond an equal share, filling the records in turn leaves none over.
        sizes = [len(text) for text in self._lists]
        room = _TIMEKEEPING_BYTES + math.ceil(sum(sizes) / self.records) + max(sizes, default=0)
        self._annotation_samples = math.ceil(room / sample_bytes)

    def encode(self, started: datetime | None) -> bytes:
        family = "EDF" if self.sample_bytes == 2 else "BDF"
        date = f"{started.day:02}-{_MONTHS[started.month - 1]}-{started.year}" if started else "X"
        low = self._digital_min
        units = [
            "uV" if channel.unit == "microvolts" else _ascii(channel.unit) for channel in self._info.channels
        ]
        signals: list[tuple[object, ...]] = [
            (label, "", unit, lowest, highest, low, low + span, "", self.record_samples, "")
            for label, unit, (lowest, highest, span) in zip(self._labels, units, self._ranges, strict=True)
        ]
        signals.append(
            (f"{family} Annotations", "", "", -1, 1, low, -low - 1, "", self._annotation_samples, "")
        )
        fields: list[tuple[object, int]] = [
            ("X X X X", 80),
            (f"Startdate {date} X X realtime-stress", 80),
            (f"{started or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
            (256 * (1 + len(signals)), 8),
            (f"{family}+C", 44),
            (self.records, 8),
            (self._record_s, 8),
            (len(signals), 4),
        ]
        for place, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
            fields += [(signal[place], width) for signal in signals]
        version = b"0       " if family == "EDF" else b"\xffBIOSEMI"
        return version + "".join(f"{value!s:{width}.{width}}" for value, width in fields).encode("ascii")

    def digitize(self, values: Floats) -> np.ndarray:
        """Little-endian bytes, of shape (samples, channels, bytes)."""
        counts = np.rint((values.clip(-_LARGEST, _LARGEST) - self._lowest) / self.steps).clip(0, self._spans)
        digital = np.ascontiguousarray(counts + self._digital_min, "<i4")
        return digital.view(np.uint8).reshape(*values.shape, 4)[:, :, : self.sample_bytes]

    def annotation_fields(self) -> Iterator[bytes]:
        """One for each data record. An annotation may stand in any record, since it says its own time."""
        width, waiting = self._annotation_samples * self.sample_bytes, deque(self._lists)
        for record in range(self.records):
            field = f"+{_seconds(record * float(self._record_s))}\x14\x14\0".encode()
            while waiting and len(field) + len(waiting[0]) <= width:
                field += waiting.popleft()
            yield field.ljust(width, b"\0")

    def _annotation_list(self, annotation: Annotation) -> bytes:
        period_s = float(self._record_s) / self.record_samples
        onset_s = round(annotation.onset * period_s, 6)
        end_s = round((annotation.onset + annotation.length) * period_s, 6)
        length = f"\x15{_seconds(end_s - onset_s)}" if annotation.length else ""
        text = printable(annotation.text)
        channel = f"@@{self._labels[annotation.channel]}" if annotation.channel >= 0 else ""  # As MNE has it.
        return f"+{_seconds(onset_s)}{length}\x14{text}{channel}\x14\0".encode()


def _record_length(rate_hz: float, samples: int, longest: int) -> tuple[int, str]:
    """The samples and seconds of a data record that give the rate best, and then need no padding."""

    def seconds(count: int) -> str:
        return _seconds(count / rate_hz)

    def cost(count: int) -> tuple[float, bool, int]:
        return max(abs(float(seconds(count)) * rate_hz / count - 1), _SAME_RATE), samples % count > 0, -count

    most = max(1, min(longest, math.ceil(rate_hz)))
    best = min(range(math.ceil(most / 10), most + 1), key=cost)
    return best, seconds(best)


def _range(lowest: float, highest: float, whole: bool, most_steps: int) -> tuple[str, str, int]:
    """The physical bounds as they are written, and how many digital steps lie between them."""
    lowest, highest = np.clip((lowest, highest), -_LARGEST, _LARGEST) if lowest <= highest else (0.0, 0.0)
    room = max(1.0 if whole else 1e-3, abs(lowest) * 1e-6)
    low, high = _field(lowest, ROUND_FLOOR), _field(max(highest, lowest + room), ROUND_CEILING)
    span = float(high) - float(low)
    return low, high, int(span) if whole and span <= most_steps else most_steps


def _field(number: float, rounding: str) -> str:
    """In at most 8 characters, rounded outwards so that nothing is clipped."""
    rounded = [
        Context(digits, rounding).create_decimal(float(number)).normalize() for digits in range(8, 0, -1)
    ]
    texts = [f"{value:f}" for value in rounded] + [f"{value:E}" for value in rounded]
    return next(text for text in texts if len(text) <= 8)


def _seconds(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return "".join(letter for letter in letters if " " <= letter <= "~").strip()


def _labels(labels: Sequence[str]) -> list[str]:
    """No two alike, even after they are cut to 16 characters."""
    taken: list[str] = []
    for place, label in enumerate(labels, 1):
        short = _ascii(label)[:16].strip()
        clashes = not short or short in taken or short.endswith("DF Annotations")
        taken.append(f"{short[:11]} #{place}".strip() if clashes else short)
    return taken
