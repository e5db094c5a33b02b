"""Reads a headset through BrainFlow, with the pulse and motion that it sends in BrainFlow's other presets."""

import time
from codecs import BOM_UTF8
from dataclasses import replace
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.ingest.brainflow_boards import PLAYBACK, Board, board_rows
from realtime_stress.ingest.live import Block, LiveFeed, joined
from realtime_stress.ingest.metadata import describe
from realtime_stress.ingest.sensors.arrivals import interleave_sensors
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.brainflow import sensors
from realtime_stress.sources.brainflow.link import BoardLink
from realtime_stress.sources.brainflow.parameters import identity_notices
from realtime_stress.sources.sensors import SensorSource
from realtime_stress.stream import Event, Source, notice

_EEG_PRESET = 0
_FIRST_BLOCK_S, _FIRST_BLOCK_TIMEOUT_S = 0.5, 3.0
# BrainFlow has no call that waits for samples, so it is polled, and less often while nothing comes.
_POLL_S, _IDLE_POLL_S, _IDLE_AFTER_S = 0.002, 0.05, 0.6


def open_board(spec: str, options: SourceOptions) -> Source:
    """Open a board by its name and parameters, as in `cyton,serial_port=COM3`."""
    link = BoardLink(spec, options)
    if link.master.has_eeg:
        return BrainFlowSource(link, options)
    return SensorSource(link.master.title, sensors.BrainFlowSensors(link))


class BrainFlowSource(Source):
    """A Source for a BrainFlow board that has EEG."""

    def __init__(self, link: BoardLink, options: SourceOptions) -> None:
        self._link = link
        self._rows, metadata = board_rows(link.master)
        self._presets = sensors.SensorPresets(link)
        # Report a mistake in the options before the slow work of connecting.
        describe(metadata, options, joined([], len(self._rows))[0])
        self._unplayed = _count_samples(link.params.file, link.master) if link.board.id == PLAYBACK else None
        self._now = link.clock
        self._heard_at = self._sensors_due = self._now()
        self._closed = False
        self._absence = ""
        self._notices: list[Event] = []
        try:
            link.connect()
            self._feed = LiveFeed(metadata, options, self._first_block(metadata.rate_hz or 0), self._now())
        except BaseException:
            self.close()
            raise
        info = self._feed.info
        self.info = replace(
            info,
            sensors=(*info.sensors, *self._presets.sensors),
            notices=(*info.notices, *identity_notices(link.board, link.params)),
        )

    @property
    def silent_s(self) -> float:
        return self._feed.silent_s

    @property
    def battery(self) -> float | None:
        return self._link.battery

    def read(self, timeout_s: float) -> list[Event] | None:
        """Return the events that arrive within the timeout. A timeout of 0 also releases held samples."""
        deadline = self._now() + timeout_s
        while not self._closed:
            self._receive()
            now = self._now()
            ended = self._unplayed == 0
            events = self._feed.take(now, everything=ended or not timeout_s)
            if ended and not events:
                return None
            if now >= self._sensors_due:
                self._sensors_due = now + sensors.POLL_S
                events = interleave_sensors(events, self._presets.pull())
            events, self._notices = [*self._notices, *events], []
            if events or now >= deadline:
                return events
            time.sleep(min(_IDLE_POLL_S if now - self._heard_at > _IDLE_AFTER_S else _POLL_S, deadline - now))
        return None

    def reconnect(self) -> bool:
        if self._receive():
            return True
        if not self._link.can_reconnect:
            return False
        try:
            self._link.reconnect()
        except InputError as error:
            cause, _, way_out = str(error).partition("\n")
            if cause != self._absence:
                self._absence = cause
                self._notices.append(notice("not_reconnected", f"Not connected yet: {cause} {way_out}"))
            return False
        self._absence = ""
        self._feed.restart(self._now())
        return True

    def close(self) -> None:
        self._closed = True
        self._link.close()

    def _pull(self) -> Block | None:
        if not (pulled := self._link.pull(_EEG_PRESET)):
            return None
        rows, stamps = pulled
        self._heard_at = self._now()
        if self._unplayed:
            self._unplayed = max(0, self._unplayed - len(rows))
        return rows[:, self._rows], stamps

    def _receive(self) -> bool:
        """Pass whatever has arrived to the feed, and return whether anything had."""
        block = self._pull()
        if block:
            self._feed.push(block, self._heard_at)
        return block is not None

    def _first_block(self, rate_hz: float) -> Block:
        blocks: list[Block] = []
        deadline = self._now() + _FIRST_BLOCK_TIMEOUT_S
        while sum(len(stamps) for _, stamps in blocks) < _FIRST_BLOCK_S * rate_hz and self._now() < deadline:
            time.sleep(_POLL_S)
            blocks += filter(None, [self._pull()])
        return joined(blocks, len(self._rows))


def _count_samples(file: str, master: Board) -> int:
    """Count the lines that the playback board will play, because it gives no sign at the end of its file."""
    width, count = master.layout["num_rows"], 0
    remedy = "The playback board needs the file as BrainFlow wrote it. Give any other table as the SOURCE."
    with Path(file).open("rb") as lines:
        for number, line in enumerate(lines, 1):
            cells = line.removeprefix(BOM_UTF8).strip().replace(b",", b"\t").split(b"\t")
            if len(cells) == width:
                count += 1
                if not all(map(_is_number, cells)):  # BrainFlow would read it as another number.
                    raise InputError(f"line {number} of {file} holds more than plain numbers.\n{remedy}")
    if not count:
        raise InputError(
            f"{file} has no line with the {width} columns of a {master.name} board.\n"
            f"Check master_board. {remedy}"
        )
    return count


def _is_number(cell: bytes) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
