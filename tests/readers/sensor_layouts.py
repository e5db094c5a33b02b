"""Writes one simulated minute of a heart and a skin in the layouts of straps, wristbands and scripts."""

import gzip
import json
from datetime import UTC, datetime, timedelta

import numpy as np

from tests.readers.making import UNIX_S, table, write

SECONDS = 60
START = datetime.fromtimestamp(UNIX_S, UTC)
LOCAL_START = datetime(2024, 3, 1, 10)
RR_MS = np.round(800 + 30 * np.sin(np.arange(75) * 1.3) + np.random.default_rng(0).normal(0, 8, 75)).astype(
    int
)
BEATS_S = np.cumsum(RR_MS) / 1000


def times(rate_hz):
    return np.arange(round(SECONDS * rate_hz)) / rate_hz


def _after_beats(rate_hz, *bumps):
    """Add up waves that follow each beat, each with its height, delay and width."""
    since_s = times(rate_hz)[:, None] - BEATS_S
    waves = sum(height * np.exp(-(((since_s - at_s) / width_s) ** 2)) for height, at_s, width_s in bumps)
    return waves.sum(axis=1) + np.random.default_rng(1).normal(0, 0.004, len(since_s))


def ecg_mv(rate_hz):
    return _after_beats(rate_hz, (1, 0, 0.012), (0.25, 0.25, 0.05)).round(4)


def ppg(rate_hz):
    return (2000 + 300 * _after_beats(rate_hz, (1, 0.2, 0.09), (0.4, 0.45, 0.13))).round(1)


def skin_us(rate_hz):
    return (2 + times(rate_hz) / SECONDS).round(4)


def dated(seconds, form="%Y-%m-%dT%H:%M:%S.%f"):
    return [f"{LOCAL_START + timedelta(seconds=float(each)):{form}}" for each in seconds]


def columns(header, *series, delimiter=",", titles=()):
    return table(zip(*series, strict=True), header, delimiter, titles)


def by_packet(every_s=1):
    """Each packet's time, and the intervals that ended since the one before."""
    arrivals_s = np.ceil(BEATS_S / every_s) * every_s
    return [(time_s, RR_MS[arrivals_s == time_s].tolist()) for time_s in range(every_s, 66, every_s)]


def empatica(values, rate_hz, start=f"{UNIX_S}.000000"):
    return table([[start], [f"{rate_hz}.000000"], *values[:, None]])


def empatica_intervals(kept=slice(None), start=f"{UNIX_S}.000000, IBI"):
    return columns(start, BEATS_S[kept].round(6), RR_MS[kept] / 1000)


def emotibit(tag, values, times_s):
    """The samples of one packet share its time."""
    header = "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,"
    header += f"DataReliability,{tag}"
    rows = enumerate(zip(times_s, values, strict=True))
    return table(
        ([UNIX_S + t, 6e4 + 1000 * t, n // 3, 3, tag, 1, 100, value] for n, (t, value) in rows), header
    )


def shimmer(delimiter="\t"):
    names = [
        "Timestamp_Unix", "Accel_LN_X", "GSR_Range", "GSR_Skin_Conductance", "GSR_Skin_Resistance", "PPG_A13",
        "PPG_IBI", "PPGtoHR",
    ]  # fmt: skip
    units = ["ms", "m/(s^2)", "no_units", "uS", "kOhms", "mV", "ms", "BPM"]
    rows = zip(1000 * (UNIX_S + times(51.2)), skin_us(51.2), ppg(51.2), strict=True)
    return table(
        [[*units, ""], *([t, 0.1, 1.0, skin, 1000 / skin, light, -1.0, 75.0, ""] for t, skin, light in rows)],
        "".join(f"Shimmer_F3A1_{name}_CAL{delimiter}" for name in names),
        delimiter,
        [f'"sep={delimiter}"'],
    )


def opensignals(sensors=("EDABITREV", "ECGBIT")):
    device = {
        "device": "bitalino_rev",
        "sampling rate": 100,
        "resolution": [4, 1, 1, 1, 1, 10, 10],
        "sensor": sensors,
        "label": ["A1", "A2"],
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "date": "2024-3-1",
        "time": "10:0:0.0",
    }
    counts = zip(skin_us(100) * 0.132 / 3.3 * 1024, 512 + ecg_mv(100) * 1100 / 3300 * 1024, strict=True)
    titles = ["# OpenSignals Text File Format", f"# {json.dumps({'a': device})}", "# EndOfHeader"]
    return table(
        ([n % 16, 0, 0, 0, 0, round(a), round(b)] for n, (a, b) in enumerate(counts)), None, "\t", titles
    )


def polar_optical():
    arrivals = dated(np.ceil(times(55) * 2) / 2 - 0.25)
    light = (100 * ppg(55)).astype(int)
    header = "Phone timestamp;sensor timestamp [ns];channel 0;channel 1;channel 2;ambient"
    nanoseconds = 7 * 10**17 + (times(55) * 1e9).astype(int)
    return columns(header, arrivals, nanoseconds, light, light + 9, light - 9, light * 0 - 500, delimiter=";")


def polar_optical_intervals(blocked=()):
    """The sensor sends its intervals every 5 s."""
    logged = [(time_s, interval) for time_s, intervals in by_packet(5) for interval in intervals]
    rows = ([*dated([t]), rr, 10, int(n in blocked), 1, 1, 75] for n, (t, rr) in enumerate(logged))
    header = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]"
    return table(rows, header, ";")


def write_physio(start, start_s=0, **described):
    """The ECG, a belt and the skin, beside the BIDS recording whose name begins with `start`."""
    content = columns(None, ecg_mv(250), np.sin(times(250)), skin_us(250), delimiter="\t")
    stated = {"SamplingFrequency": 250, "StartTime": start_s, "Columns": ["cardiac", "respiratory", "eda"]}
    write(start.with_name(f"{start.name}_physio.json"), json.dumps(stated | described))
    return write(start.with_name(f"{start.name}_physio.tsv.gz"), gzip.compress(content.encode(), mtime=0))


_LISTED = [[time_s, 75, *intervals] for time_s, intervals in by_packet()]

INTERVALS = {
    "lines.txt": columns(None, RR_MS),
    "seconds.txt": columns(None, RR_MS / 1000),
    "decimal_commas.txt": columns(None, RR_MS / 1000).replace(".", ","),
    "decimal_commas.csv": columns("RR", RR_MS / 1000).replace(".", ","),
    "ecg.txt": columns(None, RR_MS),
    "titled.txt": columns("Subject 7", RR_MS),
    "titled_IBI.csv": "Visit 2\n" + empatica_intervals(),
    "one_line.txt": " ".join(map(str, RR_MS)),
    "one_line.csv": f"RR (ms): {','.join(map(str, RR_MS))}\n",
    "one_line_of_seconds.csv": ";".join(map(str, RR_MS / 1000)).replace(".", ","),
    "list.json": json.dumps(RR_MS.tolist(), indent=1),
    "named_list.json": json.dumps({"rr": RR_MS.tolist()}),
    "numbered.csv": columns(None, range(75), RR_MS),
    "pandas.csv": columns(",rr_ms", range(75), RR_MS),
    "with_rate.csv": columns(None, 60_000 // RR_MS, RR_MS),
    "timed.txt": columns(None, BEATS_S, RR_MS / 1000, delimiter="\t"),
    "timed_in_ms.csv": columns("time,RR", np.cumsum(RR_MS), RR_MS),
    "from_an_ecg.txt": columns("NN", RR_MS, titles=["Sampling rate: 250 Hz"]),
    "bluetooth_units.csv": columns("RR (1/1024 s)", RR_MS * 1.024),
    "packet_lists.csv": table(([t, 75, f'"{rr}"'] for t, rr in by_packet()), "time,hr,rr"),
    "packet_lists_unquoted.csv": table(([t, 75, rr] for t, rr in by_packet()), "time,hr,rr"),
    "packet_spaces.csv": table(([t, " ".join(map(str, rr)), 75] for t, rr in by_packet()), "time,RR,HR"),
    "packet_cells.csv": table(_LISTED, "time,HR,RR"),
    "packet_columns.csv": table(([*[*row, "", ""][:4], 99] for row in _LISTED), "time,HR,RR1,RR2,battery"),
    "logger.csv": columns(
        "date, rr, since start", dated(np.ceil(BEATS_S), "%Y-%m-%d %H:%M:%S +0000"), RR_MS, np.cumsum(RR_MS)
    ),
    "polar_rr.txt": columns("Phone timestamp;RR-interval [ms]", dated(BEATS_S), RR_MS, delimiter=";"),
    "polar_ppi.txt": polar_optical_intervals(),
    "IBI.csv": empatica_intervals(),
    "dated_IBI.csv": empatica_intervals(start="2023-11-14 22:13:20,2023-11-14 22:13:20"),
    "a_BI.csv": emotibit("BI", RR_MS, BEATS_S),
    "beats.txt": columns(None, [0.0, *BEATS_S]),
    "beats_in_ms.csv": columns("R peak (ms)", [0, *np.cumsum(RR_MS)]),
    "peaks.csv": columns("systolic_peak_timestamp", 10**6 * (UNIX_S * 1000 + np.cumsum([0, *RR_MS]))),
    "holter.txt": "".join(
        f"{t:.3f}  N\n" + f"{t + 0.1:.3f}  +\n" * (n == 9) for n, t in enumerate([0, *BEATS_S])
    ),
    "annotations.txt": "".join(
        f"{t // 60:3.0f}:{t % 60:06.3f} {t * 360:6.0f}  N  0  0\n" for t in [0, *BEATS_S]
    ),
    "watch.hrm": "[Params]\nDate=20240301\nStartTime=10:00:00.0\nInterval=238\n\n[HRZones]\n180\n\n[HRData]\n"
    + columns(None, RR_MS),
    "watch.sdf": "[HEADER]\nSTARTTIME=01.03.2024 10:00.00\n[POINTS]\n[CUSTOM1]\n" + columns(None, RR_MS),
}
"""Each file name, with a content that holds exactly RR_MS."""

WAVES = {
    "ecg.csv": ("ECG", columns("time,ECG", times(130), ecg_mv(130))),
    "ecg_in_ms.csv": ("ECG", columns("time,ekg", range(60_000), ecg_mv(1000))),
    "ecg_250.txt": ("ECG", columns(None, ecg_mv(250), titles=["fs = 250"])),
    "counts.csv": (
        "ECG",
        columns("millis,value", 4 * np.arange(15_000), (512 + 300 * ecg_mv(250)).astype(int)),
    ),
    "analysed.csv": (
        "ECG",
        columns(
            "ECG_Rate,ECG_R_Peaks,ECG_Raw", *np.zeros((2, 7800)), ecg_mv(130), titles=["Sampling rate: 130"]
        ),
    ),
    "ragged.csv": (
        "ECG",
        table(
            (
                [int((UNIX_S + n / 130) * 1e9), mv, *[75, 800] * (n % 130 == 5)]
                for n, mv in enumerate(ecg_mv(130))
            ),
            "time,ecg,hr,rr,marker",
        ),
    ),
    "opensignals.txt": ("ECG", opensignals()),
    "raw_input.txt": ("ECG", opensignals(("RESPBIT", "RAW"))),
    "leads.csv": (
        "ECG",
        columns("'Elapsed time','MLII','V5'\n'seconds','mV','mV'", times(360), *[ecg_mv(360)] * 2),
    ),
    "spanish.csv": ("ECG", columns("Tiempo,ECG", times(250), ecg_mv(250))),
    "whole_seconds.csv": ("ECG", columns("time,ecg", (UNIX_S + times(250)).astype(int), ecg_mv(250))),
    "two_lights.csv": (
        "PPG",
        columns("timestamp_ms,ir_value,red_value", 1000 * times(100), ppg(100), ppg(100)),
    ),
    "shimmer_capture.csv": (
        "PPG",
        columns(
            "Timestamp,Internal ADC A13,GSR\nCAL,CAL,CAL\nmSecs,mVolts,kOhms",
            1000 * times(100),
            ppg(100),
            1000 / skin_us(100),
        ),
    ),
    "short_header.txt": (
        "PPG",
        columns(
            None,
            *np.zeros((5, 7500), int),
            ppg(125),
            delimiter="\t",
            titles=[
                "# OpenSignals Text File Format",
                '# {"a": {"sensor": ["PPGBIT"], "sampling rate": 125, "channels": [1]}}',
            ],
        ),
    ),
    "wave_called_hr.csv": ("PPG", columns("timer,hr", 1000 * times(100), ppg(100))),
    "oximeter.csv": ("PPG", columns("time,Pulse,Pleth", times(60), [75] * 3600, ppg(60))),
    "bare.csv": ("PPG", columns(None, times(100), ppg(100))),
    "BVP.csv": ("PPG", empatica(ppg(64), 64)),
    "wrist.csv": ("PPG", empatica(ppg(64), 64, "2023-11-14 22:13:20")),
    "a_PI.csv": ("PPG", emotibit("PI", ppg(25), np.repeat(times(25)[2::3], 3))),
    "shimmer.csv": ("PPG", shimmer()),
    "shimmer_commas.csv": ("PPG", shimmer(",")),
    "polar.txt": ("PPG", polar_optical()),
}
"""Each file name, with the kind of its heart signal and its content."""

SKINS = {
    "EDA.csv": empatica(skin_us(4), 4),
    "a_EA.csv": emotibit("EA", skin_us(15), times(15)),
    "shimmer.csv": shimmer(),
    "unit_called_gsr.csv": shimmer().replace("Shimmer_F3A1", "GSR"),
    "opensignals.txt": opensignals(),
    "gsr.csv": columns("time,GSR", times(10), skin_us(10)),
    "resistance.csv": columns("time (ms),GSR (kOhm)", 1000 * times(10), 1000 / skin_us(10)),
    "siemens.csv": columns("EDA [S]", skin_us(8) / 1e6, titles=["Sampling rate: 8 Hz"]),
}
"""Each file name, with a content whose conductance rises from 2 to 3 uS."""
