"""What the live benchmarks share: simulated headsets on real LSL, and the command in a process of its own."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from realtime_stress import liblsl
from realtime_stress.sources.simulator import Simulator

LABELS = ("Fp1", "Fp2", "F3", "F4", "T7", "T8", "O1", "O2")
PATIENCE_S = 120.0
SPAWN = multiprocessing.get_context("spawn")


@contextmanager
def private_lsl() -> Iterator[Path]:
    """Give a scratch folder, and hide the streams of this process and its children from other programs."""
    with tempfile.TemporaryDirectory() as folder:
        config = liblsl.LOOPBACK_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = {Path(folder).name}\n")
        # The senders take ports here too.
        Path(folder, "lsl.cfg").write_text(config.replace("PortRange = 256", "PortRange = 1280"))
        os.environ["LSLAPICFG"] = str(Path(folder, "lsl.cfg"))
        os.environ["XDG_CONFIG_HOME"] = folder
        yield Path(folder)


def signal(rate_hz: float) -> np.ndarray:
    """Return a minute of simulated EEG, which a sender repeats."""
    return Simulator(labels=LABELS, rate_hz=rate_hz, stages=(("rest", 60),)).samples().astype(np.float32)


def send(names: Sequence[str], rate_hz: float, chunk: int, on_air: Any) -> None:
    """Send in real time while `on_air` is set. The headsets take turns, evenly spread, as unrelated ones do.

    A chunk's last sample is stamped with the moment of the push.
    """
    pylsl, values, outlets = liblsl.load(), signal(rate_hz), []
    for name in names:
        info = pylsl.StreamInfo(name, "EEG", len(LABELS), rate_hz, "float32", name)
        info.set_channel_labels(list(LABELS))
        info.set_channel_units("microvolts")
        outlets.append(pylsl.StreamOutlet(info))
    start, sent = pylsl.local_clock(), 0
    while on_air.wait():
        for place, outlet in enumerate(outlets):
            if (early_s := start + (sent + chunk * place / len(outlets)) / rate_hz - pylsl.local_clock()) > 0:
                time.sleep(early_s)
            outlet.push_chunk(values[sent % len(values) :][:chunk], pylsl.local_clock())
        sent += chunk


@contextmanager
def running(work: Callable[..., None], *arguments: object) -> Iterator[psutil.Process]:
    process = SPAWN.Process(target=work, args=arguments, daemon=True)
    process.start()
    try:
        yield psutil.Process(process.pid)
    finally:
        process.kill()
        process.join()


@contextmanager
def command(*arguments: object, checkout: Path | None = None) -> Iterator[psutil.Process]:
    """Run the product, or that of another checkout, such as an earlier release."""
    environment = os.environ | ({"PYTHONPATH": str(checkout.absolute())} if checkout else {})
    with tempfile.TemporaryFile("w+") as log:
        call = [sys.executable, "-m", "realtime_stress", *map(str, arguments)]
        process = subprocess.Popen(call, stdout=log, stderr=log, cwd=checkout, env=environment)
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE_S)
            process.kill()
            if process.wait():
                log.seek(0)
                print(*log.readlines()[-10:], sep="", file=sys.stderr)


def inlets(names: Sequence[str]) -> list[Any]:
    """Return a subscribed inlet for each name, in order. Raises TimeoutError."""
    pylsl, found, deadline = liblsl.load(), {}, time.monotonic() + PATIENCE_S
    while absent := set(names) - set(found):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{len(absent)} streams never appeared, such as {min(absent)}")
        found.update({info.name(): info for info in pylsl.resolve_streams(1.5)})
    opened = [pylsl.StreamInlet(found[name], as_numpy=True) for name in names]
    for inlet in opened:
        inlet.open_stream(PATIENCE_S)
    return opened


def cpu_meter(process: psutil.Process) -> Callable[[], float]:
    """Return a function that says what share of one core the process has used since."""
    before_s, start = sum(process.cpu_times()[:2]), time.monotonic()
    return lambda: (sum(process.cpu_times()[:2]) - before_s) / (time.monotonic() - start)
