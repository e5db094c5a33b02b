"""`serve`, a sender and a listener, each in a process of its own or on real LSL."""

import contextlib
import subprocess
import sys
import threading
import time
import uuid

import numpy as np

from realtime_stress import liblsl
from tests.session.support import PATIENCE_S, RATE_HZ, Headset, until
from tests.support import COMMAND, ROOT


def unique_name():
    return f"headset-{uuid.uuid4().hex[:8]}"


class Process:
    """Collects what it writes, and is killed at the end of a `with`."""

    def __init__(self, *call, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.child = subprocess.Popen(list(map(str, call)), encoding="utf-8", cwd=ROOT, **pipes, **options)
        self.stdout = self.stderr = ""
        self._readers = [
            threading.Thread(target=self._collect, args=(name,)) for name in ("stdout", "stderr")
        ]
        for reader in self._readers:
            reader.start()

    def _collect(self, name):
        for line in getattr(self.child, name):
            setattr(self, name, getattr(self, name) + line)

    def expect(self, text, times=1):
        until(lambda: self.stderr.count(text) >= times or not self._readers[1].is_alive())
        assert self.stderr.count(text) >= times, self.stderr

    def wait(self):
        status = self.child.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in self.stderr, self.stderr
        return status

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.child.kill()
        for reader in self._readers:
            reader.join()
        print(self.stderr)  # Shown if the test fails.
        with contextlib.suppress(BrokenPipeError):
            self.child.__exit__(*exception)


def serve(*arguments, **options):
    return Process(*COMMAND, "serve", *arguments, **options)


def sender(name, source_id="first"):
    """It sends simulated EEG in real time, from when it has a consumer."""
    return Process(sys.executable, "-m", "tests.session.processes", name, source_id)


def sent_signal():
    return Headset(120).signal.astype(np.float32)


class Listener:
    def __init__(self, name):
        (found,) = liblsl.load().resolve_byprop("name", name, timeout=PATIENCE_S)
        self._inlet = liblsl.load().StreamInlet(found)
        self.info = self._inlet.info(PATIENCE_S)
        self._inlet.open_stream(PATIENCE_S)
        self.samples, self.stamps = [], []

    def pull(self):
        while (pulled := self._inlet.pull_sample(0.0))[0] is not None:
            self.samples.append(pulled[0])
            self.stamps.append(pulled[1])
        return self.samples

    def texts(self):
        return [text for (text,) in self.pull()]


def _send(name, source_id):
    pylsl, signal = liblsl.load(), sent_signal()
    info = pylsl.StreamInfo(name, "EEG", signal.shape[1], RATE_HZ, "float32", name + source_id)
    info.set_channel_labels([channel.label for channel in Headset(1).info.channels])
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info)
    print("ready", file=sys.stderr, flush=True)
    outlet.wait_for_consumers(PATIENCE_S)
    start = pylsl.local_clock()
    for end in range(5, len(signal), 5):
        time.sleep(max(0, start + end / RATE_HZ - pylsl.local_clock()))
        outlet.push_chunk(signal[end - 5 : end], start + end / RATE_HZ)


if __name__ == "__main__":
    _send(*sys.argv[1:])
