"""The options that several subcommands share."""

import argparse
import glob
import math
import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from realtime_stress import liblsl
from realtime_stress.errors import InputError
from realtime_stress.keywords import settings_from, source_options_from
from realtime_stress.settings import INDICES, Settings, SourceOptions

if TYPE_CHECKING:
    from realtime_stress.session.open import SessionRequest

Request = TypeVar("Request", bound="SessionRequest")

SOURCES = "lsl, lsl:NAME, brainflow:BOARD, cgx:PORT, gmobilab:PORT, thinkgear:PORT, osc:PORT, sim, or a file"


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    if not 1e-6 <= number <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is out of range; give a number from 0.000001 to 1e9")
    return number


def expand(paths: Iterable[Path]) -> list[Path]:
    """Expand wildcards such as `*.edf`, which Windows shells leave to the command.

    A file whose own name looks like a pattern is kept, and so is a pattern that matches nothing, so that the
    error can name it.
    """
    expanded = []
    for path in paths:
        # Square brackets are common in file names, and are no wildcard on Windows.
        pattern = str(path).replace("[", "[[]")
        matches = [] if os.path.lexists(path) else sorted(glob.glob(pattern))  # noqa: PTH207
        expanded += [Path(match) for match in matches] or [path]
    return expanded


def _finite(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from -1e9 to 1e9")
    return number


def _pairs(text: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise argparse.ArgumentTypeError(f"{item!r} is not NAME=CHANNEL; write it as Fp1=1,Fp2=2")
        if name in pairs:
            raise argparse.ArgumentTypeError(f"{name} is given twice")
        pairs[name] = value
    return pairs


def _parameter(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE; write it as serial_port=COM3")
    return name.strip(), value


def _band(text: str) -> tuple[str, tuple[float, float]]:
    found = re.fullmatch(r"\s*([^=\s]+)\s*=\s*(\d*\.?\d+)\s*-\s*(\d*\.?\d+)\s*", text)
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOW-HIGH; write it as smr=12-15")
    return found[1], (float(found[2]), float(found[3]))


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


def add_source_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the source does not say, or gets wrong").add_argument
    add("--channels", type=_pairs, default={}, metavar="Fp1=1,Fp2=2",
        help="name EEG channels by position (from 1) or by their present label")  # fmt: skip
    add("--device", metavar="NAME|FILE", help="a headset profile; `devices` lists them")
    add("--rate", dest="rate_hz", type=positive, metavar="HZ", help="samples a second")
    add("--unit", help="the unit of the EEG values: V, mV, uV or nV")
    add("--scale", dest="scale_uv", type=positive, metavar="UV",
        help="microvolts for each count, if the EEG values are raw counts")  # fmt: skip
    add("--heart", metavar="lsl:NAME|ble|FILE",
        help="a separate heart sensor: ECG, pulse or RR intervals")  # fmt: skip
    add("--heart-column", metavar="NAME|NUMBER", help="the column of the heart file that holds the signal")
    add("--heart-offset", dest="heart_offset_s", type=_finite, metavar="SECONDS",
        help="how long after the source the heart file begins (negative: before it)")  # fmt: skip
    add("--skin", metavar="lsl:NAME|FILE", help="a separate sensor of skin conductance")
    add("--skin-column", metavar="NAME|NUMBER", help="the column of the skin file that holds the signal")
    add("--stream", metavar="EEG[,MARKERS]", help="which streams of an XDF file to use, by name")


def add_live_options(parser: argparse.ArgumentParser) -> None:
    """Add every option that `serve` and `monitor` share. `session_request` reads them."""
    add = parser.add_argument_group("live runs").add_argument
    add("--speed", type=positive, metavar="X", help="the pace of a played file or of the simulator")
    add("--duration", type=positive, metavar="SECONDS", help="stop after this much signal")
    add("--record", type=Path, metavar="FILE.xdf|FOLDER",
        help="store the raw samples, markers and readings; in a folder, under the date and time")  # fmt: skip
    add("--events", metavar="lsl:NAME", help="take the stages from another program's marker stream")
    add("--board", type=_parameter, action="append", metavar="NAME=VALUE",
        help="a BrainFlow connection parameter, such as serial_port=COM3; may be repeated")  # fmt: skip
    add("--person", default="", metavar="ID",
        help="who wears the headset, stored in the recording; use a code, not a name")  # fmt: skip
    add("--osc", metavar="HOST:PORT", help="also send the readings and markers as OSC messages")
    add("--publish-raw", action="store_true", help="republish the raw EEG over LSL")
    add_network_option(parser)
    add_source_options(parser)
    add_settings_options(parser)
    add_save_baseline_option(parser)


def add_network_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--network", action="store_true", help="let LSL and OSC reach other machines")


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    """Each defaults to None, so that a recording's own settings hold unless the user gives another."""
    add = parser.add_argument_group("readings").add_argument
    add("--baseline", dest="baseline_s", type=positive, metavar="SECONDS",
        help="calibrate on the first SECONDS (default: the stage named baseline, else 60)")  # fmt: skip
    add("--load-baseline", type=Path, metavar="FILE.json", help="use a saved baseline; do not calibrate")
    add("--mains", dest="mains_hz", type=float, choices=(50, 60), help="mains frequency (default: both)")
    add("--eyes", choices=("open", "closed"),
        help="the eyes during the baseline (default: as recorded, else inferred)")  # fmt: skip
    add("--index", choices=INDICES,
        help="what drives the level: the default index, that of release 1.1.0 (ratios) or 1.0.0 (classic), "
        "plain relative gamma (rg), or the personal model of --model")  # fmt: skip
    add("--use-blinks", action="store_const", const=True,
        help="add blinking to the index ratios, classic or rg; implies ratios if none is named")  # fmt: skip
    add("--use-heart", action="store_const", const=True,
        help="add the pulse to an index other than the default, which uses it anyway")  # fmt: skip
    add("--no-heart", dest="use_heart", action="store_const", const=False,
        help="leave the pulse out of the index")  # fmt: skip
    add("--no-skin", dest="use_skin", action="store_const", const=False,
        help="leave skin conductance out of the index")  # fmt: skip
    add("--measures", type=_names, metavar="NAMES|all", help="further measures, separated by commas")
    add("--band", type=_band, action="append", metavar="NAME=LOW-HIGH",
        help="add each channel's power in a band, in hertz, such as smr=12-15; may be repeated")  # fmt: skip
    add("--reference", type=_names, metavar="average|ELECTRODES",
        help="subtract the mean of all EEG channels, or of those named, such as M1,M2")  # fmt: skip
    add("--keep-artifacts", action="store_const", const=True,
        help="the signal is clean already: do not leave out blinks, muscle and movement")  # fmt: skip
    add("--model", dest="model_file", type=Path, metavar="FILE.json", help="apply a model from `train`")
    add("--sobi", action="store_const", const=True,
        help="remove eye artifacts from the further measures by SOBI (7 or more channels)")  # fmt: skip
    add("--window", dest="window_s", type=positive, metavar="SECONDS", help="of a reading (default: 2)")
    add("--step", dest="step_s", type=positive, metavar="SECONDS", help="between readings (default: 0.25)")
    add("--infraslow-window", dest="infraslow_window_s", type=positive, metavar="SECONDS",
        help="of the infraslow measures (default: 180)")  # fmt: skip


def add_save_baseline_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save-baseline", type=Path, metavar="FILE.json", help="store the baseline")


def apply_network(args: argparse.Namespace) -> None:
    if args.network:
        liblsl.allow_network()


def session_request(args: argparse.Namespace, kind: type[Request], source: str) -> Request:
    """Return what the options of a live run ask for, as a SessionRequest or a subclass of it."""
    return kind(
        source=source,
        options=source_options(args),
        settings=partial(settings, args),
        duration_s=args.duration,
        record=args.record,
        save_baseline=args.save_baseline,
        publish_raw=args.publish_raw,
        person=args.person.strip(),
        osc=args.osc,
    )


def source_options(args: argparse.Namespace) -> SourceOptions:
    return source_options_from(vars(args) | {"board": dict(getattr(args, "board", None) or ())})


def settings(args: argparse.Namespace, stored: Settings | None = None) -> Settings:
    """The options that were given, over the settings stored in a recording or else the defaults."""
    bands = dict(args.band or ())
    if len(bands) < len(args.band or ()):
        raise InputError("two bands have the same name.\nGive each --band a name of its own.")
    return settings_from(vars(args) | {"model": args.model_file, "bands": bands or None}, stored)
