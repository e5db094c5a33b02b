"""The pulse, skin conductance and motion that a BrainFlow board sends apart from any EEG."""

import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.ingest.brainflow_boards import SYNTHETIC, Board
from realtime_stress.ingest.sensors.kinds import SensorDecoder
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.brainflow.link import BoardFailure, BoardLink
from realtime_stress.sources.brainflow.parameters import identity_notices
from realtime_stress.sources.isolation import DriverCrashed
from realtime_stress.stream import Floats, Marker, Sensor, SensorChunk, SensorKind, notice

POLL_S = 0.1
SILENCE_S = 5.0
"""After this long without samples, a board without EEG counts as lost, and is connected again."""

_REPEATING_BOARDS = ("muse_2", "muse_2_bled", "muse_s", "muse_s_bled")
_MUSE_BLOCK = 6
_MUSE_BEST_LIGHT = 1


class MusePulseBlocks:
    """Removes the repeats from the optical pulse of a Muse 2 or S.

    The headband sends its three lights in separate packets of six samples. BrainFlow emits a block whenever
    two packets have come, so in each light every third block repeats the one before. Here a block counts if
    the second light, which shows the pulse best, is new. The other lights follow in their own order, at most
    one block late. A stream without repeats keeps its values.
    """

    def __init__(self, lights: int = 3) -> None:
        self._values, self._stamps = np.empty((0, lights)), np.empty(0)
        self._previous = np.full((_MUSE_BLOCK, lights), np.nan)
        self._waiting: list[deque[Floats]] = [deque(maxlen=2) for _ in range(lights)]

    def repair(self, values: Floats, stamps: Floats) -> tuple[Floats, Floats]:
        """Take the new samples, of shape (samples, lights), and return those that count with their times."""
        if not len(values):  # No more is coming, so the rest will never become a whole block.
            rest = self._values, self._stamps
            self._values, self._stamps = self._values[:0], self._stamps[:0]
            return rest
        values, stamps = np.concatenate((self._values, values)), np.concatenate((self._stamps, stamps))
        whole = len(values) - len(values) % _MUSE_BLOCK
        self._values, self._stamps = values[whole:], stamps[whole:]
        kept, arrivals = [values[:0]], []
        for end in range(_MUSE_BLOCK, whole + 1, _MUSE_BLOCK):
            if (block := self._next_block(values[end - _MUSE_BLOCK : end])) is not None:
                kept.append(block)
                arrivals.append(stamps[end - 1])
        # BrainFlow spreads a block over the time since the one before, which a repeat has cut short. Only
        # its last stamp, the time of arrival, is right, and the heart's analysis spaces the samples itself.
        return np.concatenate(kept), np.repeat(arrivals, _MUSE_BLOCK)

    def _next_block(self, block: Floats) -> Floats | None:
        is_new = (block != self._previous).any(axis=0)
        self._previous = block
        for light in np.flatnonzero(is_new):
            self._waiting[light].append(block[:, light])
        if not is_new[_MUSE_BEST_LIGHT] and np.ptp(
            block[:, _MUSE_BEST_LIGHT]
        ):  # A flat light always repeats.
            return None
        return np.column_stack(
            [waiting.popleft() if waiting else block[:, light] for light, waiting in enumerate(self._waiting)]
        )


@dataclass(frozen=True)
class _PresetSensors:
    preset: int
    decoders: tuple[SensorDecoder, ...]
    repeats: MusePulseBlocks | None


class SensorPresets:
    """Reads the sensors in all of a board's presets but the one that holds its EEG."""

    def __init__(self, link: BoardLink) -> None:
        self._link = link
        self._presets = []
        board = link.master
        for preset, layout in sorted(link.layouts.items()):
            # The synthetic board's sensor rows are random numbers, which would count as constant motion.
            if board.id != SYNTHETIC and (preset or not board.has_eeg):
                has_repeats = board.name in _REPEATING_BOARDS and "ppg_channels" in layout
                decoders = _decoders(board, layout)
                self._presets.append(
                    _PresetSensors(preset, decoders, MusePulseBlocks() if has_repeats else None)
                )
        self.sensors = tuple(decoder.sensor for each in self._presets for decoder in each.decoders)

    def pull(self) -> list[SensorChunk]:
        chunks = []
        for each in self._presets:
            pulled = None
            with suppress(BoardFailure, DriverCrashed):  # A sensor's failure must not stop the EEG.
                pulled = self._link.pull(each.preset)
            layout = self._link.layouts[each.preset]
            rows, stamps = pulled or (np.empty((0, layout["num_rows"])), np.empty(0))
            if each.repeats:
                values, stamps = each.repeats.repair(rows[:, layout["ppg_channels"]], stamps)
                chunks.append(SensorChunk(each.decoders[0].sensor, values, stamps))
            else:
                chunks += filter(None, (decoder.decode(rows, stamps) for decoder in each.decoders))
        return [chunk for chunk in chunks if len(chunk.stamps)]


def _decoders(board: Board, layout: dict) -> tuple[SensorDecoder, ...]:
    name, rate_hz, on_head = board.title, layout["sampling_rate"], board.has_eeg
    decoders = []
    if rows := layout.get("ppg_channels") or layout.get("optical_channels"):
        labels = tuple(f"PPG {position}" for position in range(1, len(rows) + 1))
        # A driver can give more or fewer rows than the nominal rate, so the rate is left to be measured.
        decoders.append(SensorDecoder(Sensor(SensorKind.PPG, f"{name} pulse", 0, labels, on_head), rows))
    if rows := layout.get("accel_channels"):
        sensor = Sensor(SensorKind.MOTION, f"{name} motion", rate_hz, ("X", "Y", "Z"), on_head)
        decoders.append(SensorDecoder(sensor, rows))
    if board.has_skin and (rows := layout.get("eda_channels")):
        sensor = Sensor(SensorKind.SKIN, f"{name} skin", rate_hz, ("EDA",), on_head)
        decoders.append(SensorDecoder(sensor, rows[:1], 1.0))
    return tuple(decoders)


def open_sensor_board(spec: str) -> "BrainFlowSensors":
    """Open a board that is worn beside a headset. --board is the headset's, so `spec` has every parameter."""
    return BrainFlowSensors(BoardLink(spec, SourceOptions()))


class BrainFlowSensors:
    """A board without EEG, such as an EmotiBit. Its own thread reads it, and reconnects it after a loss."""

    def __init__(self, link: BoardLink) -> None:
        if link.master.has_eeg:
            raise InputError(
                f"the {link.master.title} is a headset, and not a separate sensor.\n"
                "Give it as the SOURCE, and its own sensors are used."
            )
        self._link = link
        self._presets = SensorPresets(link)
        self.sensors = self._presets.sensors
        self._events: deque[SensorChunk | Marker] = deque(
            notice("not_identified", text) for text in identity_notices(link.board, link.params)
        )
        self._closing = threading.Event()
        try:
            link.connect()
        except BaseException:
            link.close()
            raise
        self._thread = threading.Thread(target=self._run, name="sensor board", daemon=True)
        self._thread.start()

    @property
    def battery(self) -> float | None:
        return self._link.battery

    def poll(self) -> list[SensorChunk | Marker]:
        """Return the samples and notices that have arrived, without waiting."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * POLL_S)  # If it is in the middle of connecting, closing the link ends that.
        self._link.close()
        self._thread.join()

    def _run(self) -> None:
        link, is_lost = self._link, False
        name, quiet_since = link.master.title, link.clock()
        while not self._closing.wait(POLL_S):
            if chunks := self._presets.pull():
                if is_lost:
                    self._events.append(notice("sensor_regained", f"The {name} is connected again."))
                self._events.extend(chunks)
                is_lost, quiet_since = False, link.clock()
            elif link.clock() - quiet_since > SILENCE_S:
                if not is_lost:
                    self._events.append(notice("sensor_lost", f"The {name} is lost: it sends nothing."))
                if link.can_reconnect:
                    with suppress(InputError):
                        link.reconnect()
                is_lost, quiet_since = True, link.clock()
