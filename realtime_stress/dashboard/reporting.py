"""Writes a report in another process, which keeps its plotting away from the readings and the window."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from realtime_stress.errors import RunError
from realtime_stress.settings import Settings, SourceOptions


def write_report(recording: Path, page: Path, played: tuple[SourceOptions, Settings] | None = None) -> Path:
    """`played` is how a file was read in the window. A recording of our own holds its settings itself."""
    with tempfile.TemporaryDirectory() as scratch:
        flags = _flags(*played, Path(scratch)) if played else []
        command = [sys.executable, "-m", "realtime_stress", "report", str(recording.absolute())]
        done = subprocess.run(
            [*command, f"--out={page}", *flags],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    if done.returncode:
        raise RunError(f"the report was not written: {done.stderr.rpartition('error: ')[2].strip()[-600:]}")
    return page


def _flags(options: SourceOptions, settings: Settings, scratch: Path) -> list[str]:
    values: dict[str, object] = {
        "channels": ",".join(f"{name}={which}" for name, which in options.channels.items()),
        "device": options.device,
        "rate": options.rate_hz,
        "unit": options.unit,
        "stream": options.stream,
        "baseline": settings.baseline_s,
        "mains": settings.mains_hz,
        "index": settings.index,
        "measures": ",".join(settings.measures),
        "window": settings.window_s,
        "step": settings.step_s,
        "infraslow-window": settings.infraslow_window_s,
        "use-blinks": settings.use_blinks,
        "sobi": settings.sobi,
    }
    for flag, content in (("load-baseline", settings.saved_baseline), ("model", settings.model)):
        if content:
            values[flag] = path = scratch / f"{flag}.json"
            path.write_text(json.dumps(content), encoding="utf-8")
    return [f"--{flag}" if value is True else f"--{flag}={value}" for flag, value in values.items() if value]
