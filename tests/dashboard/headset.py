"""Simulated headsets: one on real LSL, which a test can unplug and spoil, and a fast one in this process."""

import threading
import time
import uuid
from dataclasses import replace

from realtime_stress import liblsl
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Marker, Source

RATE_HZ = 250
BLOCK = 10


class LslHeadset:
    def __init__(self, labels=("Fp1", "Fp2"), *, sites=None, speed=1.0, name=None):
        """`sites` are where the electrodes really are, if the labels do not say."""
        self.name = name or f"Headset {uuid.uuid4().hex[:6]}"
        self.labels, self.speed = labels, speed
        self.spoil = lambda microvolts: microvolts
        self.sent = 0
        simulator = Simulator(
            labels=sites or labels, stages=(("rest", 60),), endless=True, clenches_per_minute=0,
            chunk_s=BLOCK / RATE_HZ,
        )  # fmt: skip
        self._blocks = (event.values for event in simulator.events() if hasattr(event, "values"))
        self._unplugged = threading.Event()
        self._thread = None
        self.plug_in()

    def plug_in(self):
        self._unplugged.clear()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def unplug(self):
        self._unplugged.set()
        self._thread.join()

    def _send(self):
        pylsl = liblsl.load()
        info = pylsl.StreamInfo(self.name, "EEG", len(self.labels), RATE_HZ, "float32", self.name)
        info.set_channel_labels(list(self.labels))
        info.set_channel_units("microvolts")
        outlet = pylsl.StreamOutlet(info)
        due = time.monotonic()
        while not self._unplugged.wait(max(0, due - time.monotonic())):
            due += BLOCK / RATE_HZ / self.speed
            # Stamped when due, so that a busy machine does not make gaps.
            stamp = pylsl.local_clock() + due - time.monotonic()
            outlet.push_chunk(self.spoil(next(self._blocks).copy()).tolist(), stamp)
            self.sent += BLOCK


class FastHeadset(Source):
    """A headset in this process, which runs faster than real time. `alter` may change or drop each event."""

    silent_s = 0.0
    battery = None

    def __init__(self, speed=20.0, alter=lambda event: event, **person):
        person = {"labels": ("Fp1", "Fp2"), "stages": (("", 60),), "clenches_per_minute": 0} | person
        self.player = Player(Simulator(endless=True, **person), speed)
        self.info = replace(self.player.info, name="Fast headset", notices=())
        self.alter = alter

    def read(self, timeout_s):
        events = self.player.read(timeout_s) or ()
        signals = (self.alter(event) for event in events if not isinstance(event, Marker))
        return [event for event in signals if event is not None]

    def reconnect(self):
        return True

    def close(self):
        self.player.close()
