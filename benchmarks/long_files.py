"""Time and memory for a 1 h and a 10 h file of each format: `python -m benchmarks.long_files [CASE...]`.

The targets: ten times the length takes about ten times as long, in the same memory. Each file holds noise
on 8 channels at 250 Hz. It is read in a process of its own, by our reader alone and then through the
whole `replay` command; the 1 h file also by the usual library. The largest file takes 700 MB of disk.

The case `night` instead runs `report` on a simulated night of 8 h and 19 channels, which is scored into sleep
stages. The target is less than 700 MB of memory.
"""

import argparse
import itertools
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import edfio
import numpy as np
import psutil

LABELS = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
RATE_HZ = 250
MINUTE = np.random.default_rng(0).normal(0, 20, (60 * RATE_HZ, len(LABELS)))
NIGHT_LABELS = (*LABELS, "F7", "F8", "T7", "T8", "P7", "P8", "P3", "P4", "Fz", "Cz", "Pz")
NIGHT_MINUTES = 480
SLEEP_CYCLE = ("wake", "N1", "N2", "N3", "N2", "REM")
SLEEP_STAGE_MINUTES = 15

READ = """
import pathlib, sys, time
from realtime_stress.settings import SourceOptions
from realtime_stress.formats import open_recording
start = time.process_time()
for event in open_recording(pathlib.Path(sys.argv[1]), SourceOptions()).events():
    pass
print(time.process_time() - start)
"""
PEER = """
import sys, time
import {module}
start = time.process_time()
{module}.{call}
print(time.process_time() - start)
"""
MNE = PEER.format(module="mne", call="io.read_raw(sys.argv[1], preload=True, verbose='error')")


def write_edf(path: Path, minutes: int) -> None:
    signals = [
        edfio.EdfSignal(column, RATE_HZ, label=label, physical_dimension="uV")
        for label, column in zip(LABELS, MINUTE.T, strict=True)
    ]
    content = edfio.Edf(signals).to_bytes()
    size = 256 * (1 + len(LABELS))
    with path.open("wb") as file:
        file.write(content[:236] + b"%-8d" % (60 * minutes) + content[244:size])
        file.writelines([content[size:]] * minutes)


def write_xdf(path: Path, minutes: int) -> None:
    """As LabRecorder does: samples every half second, and a clock offset every five."""

    def chunk(tag: int, body: bytes) -> bytes:
        return struct.pack("<BIHI", 4, len(body) + 6, tag, 1) + body

    channels = "".join(f"<channel><label>{label}</label></channel>" for label in LABELS)
    header = (
        f"<info><name>Amp</name><type>EEG</type><channel_count>8</channel_count><nominal_srate>{RATE_HZ}"
        f"</nominal_srate><channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    half = RATE_HZ // 2
    samples = np.zeros(half, [("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", "<f4", len(LABELS))])
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for number in range(120 * minutes):
            samples["stamp_bytes"], samples["stamp"] = 8, number / 2 + np.arange(half) / RATE_HZ
            samples["values"] = MINUTE[number % 120 * half :][:half]
            file.write(chunk(3, struct.pack("<BI", 4, half) + samples.tobytes()))
            if number % 10 == 0:
                file.write(chunk(4, struct.pack("<dd", number / 2, 0.001)))


def write_brainvision(path: Path, minutes: int) -> None:
    channels = "".join(f"Ch{number}={label},,1,uV\n" for number, label in enumerate(LABELS, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={path.stem}.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=8\nSamplingInterval=4000\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}"
    )
    with path.with_suffix(".eeg").open("wb") as file:
        file.writelines([MINUTE.astype("<f4").tobytes()] * minutes)


def write_csv(path: Path, minutes: int) -> None:
    rows = [",".join(f"{value:.3f}" for value in row) for row in MINUTE]
    with path.open("w") as file:
        file.write(f"time,{','.join(LABELS)}\n")
        for minute in range(minutes):
            file.writelines(f"{60 * minute + n / RATE_HZ:.3f},{row}\n" for n, row in enumerate(rows))


def write_night(path: Path, minutes: int) -> None:
    """Write noise with the falling spectrum of EEG. White noise would be rejected as muscle."""
    white = np.random.default_rng(0).normal(0, 4, (len(NIGHT_LABELS), 60 * RATE_HZ))
    hertz = np.fft.rfftfreq(60 * RATE_HZ, 1 / RATE_HZ)
    minute_uv = np.fft.irfft(np.fft.rfft(white) * 20 / np.maximum(hertz, 2))
    signals = [
        edfio.EdfSignal(np.tile(row, minutes), RATE_HZ, label=label, physical_dimension="uV")
        for label, row in zip(NIGHT_LABELS, minute_uv, strict=True)
    ]
    stages = [
        edfio.EdfAnnotation(60 * minute, None, name)
        for minute, name in zip(range(0, minutes, SLEEP_STAGE_MINUTES), itertools.cycle(SLEEP_CYCLE))
    ]
    edfio.Edf(signals, annotations=stages).write(path)


FORMATS: dict[str, tuple[Callable[[Path, int], None], str, str]] = {
    "edf": (write_edf, "MNE", MNE),
    "xdf": (write_xdf, "pyxdf", PEER.format(module="pyxdf", call="load_xdf(sys.argv[1])")),
    "vhdr": (write_brainvision, "MNE", MNE),
    "csv": (
        write_csv,
        "NumPy",
        PEER.format(module="numpy", call="loadtxt(sys.argv[1], delimiter=',', skiprows=1)"),
    ),
}


def measure(*arguments: object) -> tuple[str, float, float]:
    """A Python process's output, its processor time in seconds, and its highest resident memory in MB."""
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(
            [sys.executable, *map(str, arguments)], stdout=output, stderr=subprocess.DEVNULL
        )
        busy_s = peak = 0.0
        while process.poll() is None:
            with suppress(psutil.Error):
                busy_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            raise RuntimeError(f"{arguments} ended with status {process.returncode}")
        output.seek(0)
        return output.read(), busy_s, peak / 2**20


def report_night() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "night.edf")
        write_night(path, 2)
        measure("-m", "realtime_stress", "report", path)  # Fills numba's cache.
        write_night(path, NIGHT_MINUTES)
        printed, busy_s, peak_mb = measure("-m", "realtime_stress", "report", path)
    print(f"{printed}\n`report` on the night took {busy_s:.0f} s and {peak_mb:.0f} MB.")


def compare_formats(suffixes: list[str]) -> None:
    print("| format | what | 1 h | 10 h | time ratio | memory ratio |\n" + "| --- " * 6 + "|")
    for suffix in suffixes:
        write, peer, peer_script = FORMATS[suffix]
        results: dict[str, list[tuple[float, float]]] = {"our reader": [], "replay": []}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"long.{suffix}")
            write(path, 1)
            measure("-m", "realtime_stress", "replay", path)  # Fills numba's cache.
            for minutes in (60, 600):
                write(path, minutes)
                printed, _, peak_mb = measure("-c", READ, path)
                results["our reader"].append((float(printed), peak_mb))
                results["replay"].append(measure("-m", "realtime_stress", "replay", path)[1:])
                if minutes == 60:
                    peer_s, _, peer_mb = measure("-c", peer_script, path)
        for what, ((short_s, short_mb), (long_s, long_mb)) in results.items():
            print(
                f"| {suffix} | {what} | {short_s:.2f} s, {short_mb:.0f} MB "
                f"| {long_s:.2f} s, {long_mb:.0f} MB | {long_s / short_s:.1f} | {long_mb / short_mb:.2f} |"
            )
        print(f"| {suffix} | {peer} | {float(peer_s):.2f} s, {peer_mb:.0f} MB | | | |", flush=True)


def main() -> None:
    known = [*FORMATS, "night"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=known, help=", ".join(known))
    cases = parser.parse_args().cases
    if suffixes := [case for case in cases if case != "night"]:
        compare_formats(suffixes)
    if "night" in cases:
        report_night()


if __name__ == "__main__":
    main()
