"""Runs the commands on simulated files, and collects what a user's program could depend on.

It uses only the command line, so it also runs on an old release. The JSON files beside it were written by

    PYTHONPATH=<a checkout of release 1.1.0> python tests/frozen/outputs.py

They are not written again. If a wrong result is corrected, the test leaves that result out, and says why.
"""

import csv
import io
import json
import math
import re
import subprocess
import sys
import tempfile
import uuid
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from realtime_stress.cli.main import main
from realtime_stress.settings import INDICES

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
DEMO = ROOT / "replay_data" / "demo.edf"
FORMATS = ROOT / "tests" / "formats"
RATIOS = "ratios" if "ratios" in INDICES else "default"
COMMANDS = ("monitor", "devices", "serve", "replay", "report", "study", "train", "history", "export", "demo")


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as out, suppress(SystemExit):
        assert main(list(map(str, arguments))) == 0
    return out.getvalue()


def cell(text):
    try:
        return float(f"{float(text):.6g}")
    except ValueError:
        return text


def table(path, every=1, delimiter=","):
    """The headings in their order, and each column's cells in every so many rows."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        headings, *rows = csv.reader(file, delimiter=delimiter)
    cells = {name: [cell(row[place]) for row in rows[::every]] for place, name in enumerate(headings)}
    return {"headings": headings, "rows": len(rows), "cells": cells}


def replay(source, *options, every=41, folder):
    lines = printed("replay", source, "--out", folder, *options).splitlines()
    readings = table(folder / f"{source.stem}.csv", every)
    every_reading = table(folder / f"{source.stem}.csv")["cells"]
    for name in ("level", "flags"):
        readings[f"{name} counts"] = {each: every_reading[name].count(each) for each in every_reading[name]}
    stages = [line.split() for line in lines if re.match(r"\S+ +\d+ +(\d+|-) +[a-z]+ \d+%", line)]
    return {"readings": readings, "summary": {words[0]: words[1:10] for words in stages}}


def edf(path):
    read = edfio.read_edf(path)
    return {
        "signals": {
            each.label: [each.sampling_frequency, each.physical_dimension, cell(np.std(each.data).round(2))]
            for each in read.signals
        },
        "annotations": [[cell(each.onset), cell(each.duration or 0), each.text] for each in read.annotations],
    }


def exports(folder):
    source = FORMATS / "v2" / "recording.xdf"
    printed("export", source, "--out", folder / "copy.edf")
    printed("export", source, "--bids", folder / "bids", "--person", "01", "--task", "rest")
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.*")}
    return {
        "files": dict.fromkeys(files, True),
        "edf": {name: edf(path) for name, path in files.items() if path.suffix == ".edf"},
        "events": {name: table(path, 1, "\t") for name, path in files.items() if name.endswith("events.tsv")},
    }


def study(folder):
    """Six people, made of the demo's channels. Each has another pair of them at the forehead."""
    demo = edfio.read_edf(DEMO)
    for number in range(6):
        signals = [
            edfio.EdfSignal(each.data, each.sampling_frequency, label=label, physical_dimension="uV")
            for each, label in zip(demo.signals[number:], ("Fp1", "Fp2"), strict=False)
        ]
        edfio.Edf(signals, annotations=demo.annotations).write(folder / f"p{number}.edf")
    out = folder / "out"
    options = ("--index", RATIOS, "--measures", "esd", "--jobs", 1)
    printed("study", folder, "--compare", "rest", "stress", "--out", out, *options)
    tables = {path.name: table(path) for path in out.glob("*.csv")}
    return {
        "columns": {
            name: dict.fromkeys(each["headings"], True) for name, each in tables.items() if each["rows"]
        },
        "by_person": tables["by_person.csv"]["cells"],
    }


def lsl(folder):
    from realtime_stress import liblsl

    pylsl = liblsl.load()
    source = folder / f"{uuid.uuid4().hex}.edf"
    source.write_bytes(DEMO.read_bytes())
    command = [sys.executable, "-m", "realtime_stress", "serve", source, "--index", RATIOS, "--publish-raw"]
    streams = {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=folder) as serve:
        try:
            for role in ("stress", "markers", "raw"):
                wanted = f"starts-with(name, '{source.stem}') and contains(name, ' {role}')"
                info = pylsl.StreamInlet(pylsl.resolve_bypred(wanted, 1, 200)[0]).info(60)
                streams[info.name().replace(source.stem, "demo")] = {
                    "kind": [info.type(), info.nominal_srate(), info.channel_format()],
                    "headings": info.get_channel_labels(),
                }
        finally:
            serve.terminate()
    return streams


def options_in_help(folder):
    found = {name: re.findall(r"^  (--[a-z-]+)", printed(name, "--help"), re.MULTILINE) for name in COMMANDS}
    return {name: dict.fromkeys(options, True) for name, options in found.items()}


MODEL = ("--model", FORMATS / "v1" / "model.json")
CASES = {
    **{
        f"{index}{ending}": partial(
            replay, DEMO, "--index", RATIOS if index == "ratios" else index, *more, *heart
        )
        for index, more in {"ratios": (), "classic": (), "rg": (), "model": MODEL}.items()
        for ending, heart in {"": (), "-heart": ("--use-heart",)}.items()
    },
    "blinks": partial(replay, DEMO, "--use-blinks"),
    "measures": partial(replay, DEMO, "--index", RATIOS, "--measures", "all", "--duration", 100, every=390),
    "recording-1": partial(replay, FORMATS / "v1" / "recording.xdf", every=7),
    "recording-2": partial(replay, FORMATS / "v2" / "recording.xdf", every=7),
    "exports": exports,
    "study": study,
    "lsl": lsl,
    "help": options_in_help,
}


def differences(frozen, found, where=""):
    """Yield what has changed. New keys are no change, and neither are new headings after the old ones."""
    if isinstance(frozen, dict):
        for key, value in frozen.items():
            if key in found:
                yield from differences(value, found[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is missing"
    elif isinstance(frozen, list):
        kept = found[: len(frozen)] if where.endswith("headings") else found
        if len(kept) != len(frozen) or any(
            any(differences(*pair)) for pair in zip(frozen, kept, strict=True)
        ):
            yield f"{where} was {frozen}, and is {kept}"
    elif isinstance(frozen, float) and isinstance(found, float):
        if not math.isclose(frozen, found, rel_tol=1e-4, abs_tol=1e-5):
            yield f"{where} was {frozen}, and is {found}"
    elif frozen != found:
        yield f"{where} was {frozen!r}, and is {found!r}"


if __name__ == "__main__":
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            text = json.dumps(case(folder=Path(scratch)), separators=(",", ":"))
        (HERE / f"{name}.json").write_text(text.replace('],"', '],\n"') + "\n", encoding="utf-8")
