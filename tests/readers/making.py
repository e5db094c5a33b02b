"""Writes small recordings of simulated EEG, and reads them back as plain arrays."""

import json
import struct
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
import pytest

from realtime_stress.analysis.replay import Replay
from realtime_stress.formats import open_recording
from realtime_stress.formats.xdf.chunks import BOUNDARY
from realtime_stress.montage import ChannelKind
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Chunk, MarkerKind, SensorChunk, StreamInfo

FOREHEAD = {"Fp1": "1", "Fp2": "2"}
UNIX_S = 1_700_000_000


def eeg(samples, channels=2, seed=0):
    """Microvolts, to three decimals."""
    return np.random.default_rng(seed).normal(0, 20, (samples, channels)).round(3)


def tones(seconds, rate_hz=250, channels=2, alpha_uv=20.0):
    """Simulated EEG of known power. By default, alpha is 200 uV² and relative gamma is 0.04."""
    times_s = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    waves = alpha_uv * np.sin(2 * np.pi * 10.1 * times_s) + 4 * np.sin(2 * np.pi * 35.3 * times_s)
    return (waves + np.random.default_rng(0).normal(0, 0.5, (len(times_s), channels))).round(2)


def readings(path, settings=None, **options):
    replay = Replay(open_recording(path, SourceOptions(**options)), settings or Settings(baseline_s=10))
    return [output for output in replay if isinstance(output, Reading)]


def assert_powers_of_tones(found, within=0.06):
    for name, expected in ("alpha", 200), ("rg", 0.04):
        assert np.nanmedian([reading[name] for reading in found]) == pytest.approx(expected, rel=within)


@dataclass
class Read:
    info: StreamInfo
    values: np.ndarray
    gaps: list
    """The signal time at which each begins, and its length in seconds."""
    markers: list
    """The kind, the text, and the signal time of its place in the sequence."""
    sensor_chunks: list
    """Each with the signal time of its place in the sequence."""

    def sensor(self, kind):
        """The values of all sensors of one kind, joined."""
        return np.concatenate([chunk.values for chunk, _ in self.sensor_chunks if chunk.sensor.kind == kind])

    @property
    def eeg(self):
        return self.values[:, self.info.indices(ChannelKind.EEG)]

    @property
    def labels(self):
        return self.info.labels(ChannelKind.EEG)

    @property
    def stages(self):
        return [(text, time_s) for kind, text, time_s in self.markers if kind == MarkerKind.STAGE]

    @property
    def notices(self):
        later = [text for kind, text, _ in self.markers if kind == MarkerKind.NOTICE]
        return "\n".join([*self.info.notices, *later])


def read(path, **options):
    return collected(open_recording(path, SourceOptions(**options)))


def collected(recording):
    rate_hz = recording.info.rate_hz
    values, gaps, markers, samples = [np.empty((0, len(recording.info.channels)))], [], [], 0
    sensor_chunks = []
    for event in recording.events():
        if isinstance(event, Chunk):
            gaps += [(samples / rate_hz, event.missing / rate_hz)] * bool(event.missing)
            samples += event.missing + len(event.values)
            values.append(event.values)
        elif isinstance(event, SensorChunk):
            sensor_chunks.append((event, samples / rate_hz))
        else:
            markers.append((event.kind, event.text, round(samples / rate_hz, 3)))
    return Read(recording.info, np.concatenate(values), gaps, markers, sensor_chunks)


def edf_signals(values, rate_hz=250, labels=("Fp1", "Fp2"), signal=edfio.EdfSignal):
    return [
        signal(column, rate_hz, label=label, physical_dimension="uV", physical_range=(-200, 200))
        for label, column in zip(labels, values.T, strict=True)
    ]


def write_edf(path, values, annotations=(), others=()):
    notes = [edfio.EdfAnnotation(*annotation) for annotation in annotations]
    edfio.Edf([*edf_signals(values), *others], annotations=notes).write(path)
    return path


def table(rows, header=None, delimiter=",", titles=()):
    lines = [*titles, *([header] if header else []), *(delimiter.join(map(str, row)) for row in rows)]
    return "\n".join(lines) + "\n"


def write(path, content, encoding="utf-8"):
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


def sd_card_text(microvolts, first_count=0):
    """The lines of an OpenBCI Cyton's SD card, with the acceleration on every tenth."""
    counts = np.round(microvolts / (4.5e6 / 24 / (2**23 - 1))).astype(int) % 2**24
    return "".join(
        f"{number % 256:02X},{','.join(f'{count:06X}' for count in row)}"
        f"{',0020,FFC0,1F40' * (number % 10 == 0)}\n"
        for number, row in enumerate(counts.tolist(), first_count)
    )


def opensignals_text(microvolts):
    """A BITalino's file at 1000 Hz, with one EEG sensor."""
    device = {
        "device": "bitalino_rev",
        "sampling rate": 1000,
        "resolution": [4, 1, 1, 1, 1, 10],
        "sensor": ["EEGBITREV"],
        "label": ["A1"],
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1"],
    }
    counts = np.round((microvolts * 41782 / 3.3e6 + 0.5) * 1024).astype(int)
    titles = ["# OpenSignals Text File Format", f"# {json.dumps({'a': device})}", "# EndOfHeader"]
    return table(([n % 16, 0, 0, 0, 0, count, ""] for n, count in enumerate(counts)), None, "\t", titles)


def write_enobio(path, microvolts, labels, marked_row=-1):
    """An .easy file at 500 Hz, and its .info file."""
    montage = "".join(f"\tChannel {number}: {label}\n" for number, label in enumerate(labels, 1))
    write(path.with_suffix(".info"), f"EEG sampling rate: 500 Samples/second\nEEG units: nV\n{montage}")
    rows = (
        [*row, 36, 9788, 46, int(n == marked_row), UNIX_S * 1000 + 2 * n]
        for n, row in enumerate(np.round(microvolts * 1000).astype(int))
    )
    return write(path, table(rows, delimiter="\t"))


def write_bids(folder, values, person="01", events=(), bad=(), labels=("Fp1", "Fp2")):
    """One EDF recording at 250 Hz with its sidecars. Each event is an onset, a duration and a name."""
    start = folder / f"sub-{person}" / "eeg" / f"sub-{person}_task-stress"
    start.parent.mkdir(parents=True)
    write(folder / "dataset_description.json", '{"Name": "test", "BIDSVersion": "1.9.0"}')
    write(Path(f"{start}_eeg.json"), '{"PowerLineFrequency": 60}')
    write(Path(f"{start}_events.tsv"), table(events, "onset\tduration\ttrial_type", "\t"))
    channels = ([label, "EEG", "uV", "bad" if label in bad else "good"] for label in labels)
    write(Path(f"{start}_channels.tsv"), table(channels, "name\ttype\tunits\tstatus", "\t"))
    edfio.Edf(edf_signals(values, labels=labels)).write(path := Path(f"{start}_eeg.edf"))
    return path


def xdf_chunk(tag, stream, body):
    content = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + body
    return struct.pack("<BI", 4, len(content)) + content


XDF_START = b"XDF:" + xdf_chunk(1, None, b"<?xml version='1.0'?><info><version>1.0</version></info>")
XDF_BOUNDARY = xdf_chunk(5, None, BOUNDARY)


def xdf_header(stream, name="Amp", kind="EEG", labels=("Fp1", "Fp2"), rate_hz=250, form="float32", more=""):
    channels = "".join(
        f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
    )
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>{form}</channel_format>{more}"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return xdf_chunk(2, stream, xml.encode())


def xdf_samples(stream, stamps, rows, dtype="<f4"):
    """A stamp of None is left to be deduced. A row is a text or numbers."""
    body = struct.pack("<BI", 4, len(stamps))
    for stamp, row in zip(stamps, rows, strict=True):
        body += b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)
        if isinstance(row, str):
            body += struct.pack("<BI", 4, len(row.encode())) + row.encode()
        else:
            body += np.asarray(row).astype(dtype).tobytes()
    return xdf_chunk(3, stream, body)


def xdf_eeg(values, stamps=None, stream=1, each=125, dtype="<f4"):
    stamps = 100 + np.arange(len(values)) / 250 if stamps is None else stamps
    starts = range(0, len(values), each)
    return [xdf_samples(stream, stamps[at : at + each], values[at : at + each], dtype) for at in starts]


def xdf_offset(stream, time_s, offset_s):
    return xdf_chunk(4, stream, struct.pack("<dd", time_s, offset_s))


def xdf_markers(stream, marks, name="Task", **header):
    stamps, texts = zip(*marks, strict=True)
    return xdf_header(stream, name, "Markers", ["Text"], 0, "string", **header) + xdf_samples(
        stream, stamps, texts
    )


def write_brainvision(path, values, markers=(), unit="µV", resolution=0.5):
    """Of 16-bit samples at 250 Hz. Each marker is its type, text, place from 1, and length."""
    (values / resolution).round().astype("<i2").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    listed = "".join(f"Mk{number}={','.join(map(str, mark))},0\n" for number, mark in enumerate(markers, 1))
    write(
        path.with_suffix(".vmrk"),
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n{listed}",
    )
    return write(
        path,
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=4000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        f"Ch1=Fp1,,{resolution},{unit}\nCh2=Fp2,,{resolution},{unit}\n",
    )
