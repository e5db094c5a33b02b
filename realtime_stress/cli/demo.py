"""`realtime-stress demo`: plays the bundled simulated recording, in a window if one can be seen."""

import argparse
import logging
import math
import os
import time
from typing import TYPE_CHECKING

from realtime_stress.cli import options
from realtime_stress.errors import RunError
from realtime_stress.settings import Settings, SourceOptions

if TYPE_CHECKING:
    from realtime_stress.reading import Reading

log = logging.getLogger(__name__)

WINDOW_SPEED = 6.0
TERMINAL_S = 15.0
"""How long the terminal view takes, compiling included, unless that leaves less than SHORTEST_PLAY_S."""
SHORTEST_PLAY_S = 2.0
LINE_EVERY_S = 5.0
_BAR_WIDTH = 25
_COLOURS = {"calm": "blue", "elevated": "yellow", "high": "red"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--speed", type=options.positive, metavar="X", help="the pace, against real time")
    parser.add_argument(
        "--duration", type=options.positive, metavar="SECONDS", help="stop after this much signal"
    )


def run(args: argparse.Namespace) -> int:
    from realtime_stress.dashboard.display import display_problem
    from realtime_stress.sources.simulator import demo_path

    ends_at = time.monotonic() + TERMINAL_S
    unseen = os.environ.get("QT_QPA_PLATFORM", "").partition(":")[0] in ("offscreen", "minimal")
    if problem := "QT_QPA_PLATFORM hides windows." if unseen else display_problem():
        log.info("The demo runs in the terminal, because %s", problem)
        _in_terminal(args, ends_at)
        return 0

    from realtime_stress.dashboard.app import run_monitor
    from realtime_stress.dashboard.model.launch import Launch

    pace = SourceOptions(speed=args.speed or WINDOW_SPEED)
    return run_monitor(Launch(str(demo_path()), pace, duration_s=args.duration, outlets=False))


def _in_terminal(args: argparse.Namespace, ends_at: float) -> None:
    from queue import Empty, SimpleQueue

    from realtime_stress.analysis.summary import StageSummary
    from realtime_stress.cli.compiling import compile_with_progress
    from realtime_stress.cli.terminal import show, summary_table
    from realtime_stress.formats import open_recording
    from realtime_stress.index.advice import explain_confound
    from realtime_stress.reading import Reading, confounds
    from realtime_stress.session.open import SessionRequest, open_session
    from realtime_stress.sources.player import Player
    from realtime_stress.sources.simulator import demo_path

    settings = Settings()
    compile_with_progress(settings)
    player = Player(open_recording(demo_path(), SourceOptions()))
    request = SessionRequest(duration_s=args.duration, outlets=False, settings=lambda stored: settings)
    session = open_session(request, player)
    play_s = max(ends_at - time.monotonic(), SHORTEST_PLAY_S)
    player.speed = args.speed or math.ceil((player.info.duration_s or 0) / play_s)
    print(f"Simulated EEG and ECG at {player.speed:g} times real time.")
    print("Stress is 0-100 against the baseline. Its range shows how much this wearer varies at rest.\n")
    print(f"{'time':>6}  {'stage':<11} pulse  {'level':<11} stress  range", flush=True)

    readings: SimpleQueue[Reading] = SimpleQueue()
    session.subscribe(readings.put, (Reading,))
    summary = StageSummary(settings)
    named_confounds: set[str] = set()
    with session:
        while not (session.status.ended and readings.empty()):
            try:
                reading = readings.get(timeout=0.1)
            except Empty:
                continue
            summary.add(reading)
            if reading.time % LINE_EVERY_S == 0:
                _show_line(reading)
                named_confounds.update(confounds(reading))
    if error := session.status.error:
        raise RunError(error)
    for name in sorted(named_confounds):
        print(f"\nConfound `{name}`: {explain_confound(name, None).cause}")
    print("\nSummary by stage")
    show(summary_table(summary))
    print("\nNext: `realtime-stress devices` finds your headset; `realtime-stress replay FILE` reads a file.")


def _show_line(reading: "Reading") -> None:
    from rich.text import Text

    from realtime_stress.cli.terminal import number, show
    from realtime_stress.reading import confounds

    if reading.level == "calibrating":
        value = f"({reading['calibration']:.0%} done)"
    elif math.isnan(reading.stress):
        value = f"     -  {reading.flags}"
    else:
        limits = f"{reading.stress_low:.0f}-{reading.stress_high:.0f}"
        bar = "#" * round(reading.stress / 100 * _BAR_WIDTH)
        value = f"{reading.stress:6.0f}  {limits:<6} {bar}"
    start = f"{reading.time:4.0f} s  {reading.stage:<11} {number(reading['pulse'], '.0f'):>5}  "
    named = f"  confound: {', '.join(confounds(reading))}" if confounds(reading) else ""
    show(Text.assemble(start, (f"{reading.level:<11} {value}", _COLOURS.get(reading.level, "dim")), named))
