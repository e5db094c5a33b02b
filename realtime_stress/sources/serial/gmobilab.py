"""The g.tec g.MOBIlab+. This driver is experimental: its protocol is known from a single source.

A frame is one little-endian 16-bit count for each of 8 channels. It has no sync byte, counter or checksum, so
one lost byte shifts all that follows. The driver therefore watches the signal for such a slip, holds samples
back until they are clear of one, and restarts the amplifier when it finds one.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import serial

from realtime_stress.ingest.live import Block
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.serial.source import SerialSource
from realtime_stress.stream import Floats, StreamInfo

START, STOP, CHOOSE_CHANNELS = 0x61, 0x62, 0x63
ALL_CHANNELS, NO_DIGITAL_LINES = 0xFF, 0x20
CHANNELS = 8
FRAME_BYTES = 2 * CHANNELS
MICROVOLTS_PER_COUNT = 500 / 32768

_RAIL_COUNTS = 32_700
_BLOCK_FRAMES = 16
_BLOCK_BYTES = _BLOCK_FRAMES * FRAME_BYTES
_WHOLE_READS_TO_TRUST = 8
_MOST_FRAMES_OUT_OF_STEP = 128
_QUIET_S, _ANSWER_S = 0.1, 1.0


class GMobilabDecoder:
    """Cuts a stream of bytes into frames. After `slipped` becomes true, it gives no more."""

    def __init__(self) -> None:
        self.slipped = False
        self._buffer = b""
        self._at_start = True
        self._whole_reads = 0

    @property
    def held(self) -> int:
        """The number of frames that have arrived but have not been given out."""
        return len(self._buffer) // FRAME_BYTES

    def decode(self, data: bytes, *, final: bool = False) -> Floats:
        """Return counts of shape (samples, 8). With `final`, the newest frames are not held back."""
        self._buffer += data
        if self._at_start and len(self._buffer) > _BLOCK_BYTES:
            self._at_start = False
            if self._buffer[0] == START and _bytes_are_swapped(self._buffer[:_BLOCK_BYTES]):
                self._buffer = self._buffer[1:]  # The amplifier has echoed the start command.
        end = 0
        if not (self.slipped or self._ends_within_a_frame(data)):
            while end + 2 * _BLOCK_BYTES <= len(self._buffer) and self._is_sound(end):
                end += _BLOCK_BYTES
            if final and not self.slipped and self._is_sound(end):
                end = self.held * FRAME_BYTES
        frames, self._buffer = _frames(self._buffer[:end]), self._buffer[end:]
        return frames

    def _ends_within_a_frame(self, data: bytes) -> bool:
        """Whether the buffer ends in mid-frame although the link has been delivering whole frames.

        If that lasts, bytes were lost, and `slipped` is set.
        """
        remainder = len(self._buffer) % FRAME_BYTES
        if self._whole_reads < _WHOLE_READS_TO_TRUST:
            self._whole_reads = 0 if remainder else self._whole_reads + bool(data)
            return False
        self.slipped = bool(remainder) and self.held > _MOST_FRAMES_OUT_OF_STEP
        return bool(remainder)

    def _is_sound(self, start: int) -> bool:
        """Whether the block at `start` has no slip. A late slip shows in the next, so that is checked too."""
        both = self._buffer[start : start + 2 * _BLOCK_BYTES]
        self.slipped = any(map(_bytes_are_swapped, (both[:_BLOCK_BYTES], both[_BLOCK_BYTES:]))) or _jumps(
            both
        )
        return not self.slipped


def _frames(data: bytes) -> Floats:
    return np.frombuffer(data, "<i2", len(data) // FRAME_BYTES * CHANNELS).reshape(-1, CHANNELS).astype(float)


def _bytes_are_swapped(data: bytes) -> bool:
    """Whether an odd number of bytes was lost: the signal is then far smoother when read one byte later."""
    as_read, shifted = _frames(data), _frames(data[1:])
    if len(shifted) < _BLOCK_FRAMES / 2:
        return False
    as_read[np.abs(as_read) > _RAIL_COUNTS] = 0  # A loose electrode that swings from rail to rail is no slip.
    rough, rough_shifted = (np.median(np.abs(np.diff(each, axis=0)).mean(0)) for each in (as_read, shifted))
    return bool(rough_shifted < 0.5 * rough)


def _jumps(data: bytes) -> bool:
    """Whether the channels jump at one frame, and would go on smoothly if bytes had been lost there."""
    frames = _frames(data)
    steps = np.abs(np.diff(frames, axis=0)).mean(1)
    if len(steps) < 3:
        return False
    usual_step = np.median(steps) + 1
    for before in np.flatnonzero(steps[:-2] > 4 * usual_step).tolist():
        after = (before + 3) * FRAME_BYTES  # The lost bytes may have belonged to both frames in between.
        distances = [
            np.abs(_frames(data[after - lost : after - lost + FRAME_BYTES]) - frames[before]).mean()
            for lost in range(FRAME_BYTES)
        ]
        # A value at the rail is near 0 when its bytes are swapped, which is no sign of a slip.
        at_rail = (np.abs(frames[before + 3]) > _RAIL_COUNTS).any()
        if min(distances[2::2] if at_rail else distances[1:]) < min(0.3 * distances[0], 8 * usual_step):
            return True
    return False


class GMobilabSource(SerialSource):
    """The Source for `gmobilab:PORT`. The channels have no names, so the user has to give them."""

    prefix = "gmobilab"
    bauds = (57_600,)
    rate_hz = 256.0

    def __init__(self, spec: str, options: SourceOptions) -> None:
        self._decoder: GMobilabDecoder | None = None
        self._scale_uv = options.scale_uv or MICROVOLTS_PER_COUNT
        super().__init__(spec, options)

    def open_port(self, baud: int, *, flow_control: bool | None = None) -> serial.Serial:
        if sys.platform == "linux":  # Without this, the amplifier is reported not to answer.
            for _ in range(2):
                super().open_port(baud, flow_control=True).close()
                time.sleep(0.02)
        return super().open_port(baud, flow_control=flow_control)

    def start(self) -> None:
        """Stop the amplifier, wait for silence and start it, so that the next byte begins a frame."""
        self._decoder = None
        self.stop()
        deadline = self.clock() + _ANSWER_S
        while self.receive_bytes(_QUIET_S):
            if self.clock() > deadline:
                return
        self.write(CHOOSE_CHANNELS, ALL_CHANNELS, NO_DIGITAL_LINES)
        if self.receive_bytes(_ANSWER_S) == bytes([CHOOSE_CHANNELS]):
            self._decoder = GMobilabDecoder()
            self.write(START)

    def stop(self) -> None:
        self.write(STOP)

    def decode(self, data: bytes, *, final: bool) -> tuple[Floats, int]:
        if self._decoder is None:
            return np.empty((0, CHANNELS)), 0
        counts, held = self._decoder.decode(data, final=final), self._decoder.held
        if self._decoder.slipped:
            self.restart()
        return counts * self._scale_uv, held

    def describe(self, first: Block, options: SourceOptions) -> RawMetadata:
        return RawMetadata(self.name, ("",) * CHANNELS, self.rate_hz, ("uV",) * CHANNELS, device="gmobilab")

    def complete(self, info: StreamInfo) -> StreamInfo:
        notice = (
            f"The g.MOBIlab+ driver is experimental. It takes one count for {self._scale_uv:.4g} uV, "
            "which --scale overrides."
        )
        rails_uv = (-32768 * self._scale_uv, 32767 * self._scale_uv)
        return replace(info, rails_uv=rails_uv, notices=(*info.notices, notice))
