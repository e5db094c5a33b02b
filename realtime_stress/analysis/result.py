"""`realtime_stress.replay`: the readings of a file or of an MNE Raw, as pandas tables."""

import itertools
import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.errors import InputError
from realtime_stress.keywords import (
    FilePath,
    Keywords,
    check_keywords,
    errors_in_python_terms,
    in_python_terms,
    settings_from,
    source_options_from,
)
from realtime_stress.reading import LEADING_COLUMNS, LEVELS, TABLE_COLUMNS, Reading
from realtime_stress.stream import MarkerKind

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure


class ReplayResult:
    """What `replay` found in one recording.

    Attributes:
        readings: A pandas table with a row for each reading, and the columns that `replay --out` writes.
        stages: A pandas table with a row for each stage. It has `stage`, its length in `seconds`, the mean of
            each column that has one, and the share of the stage at each level, such as `time_calm`. A stage
            that occurs several times has one row, unless a new baseline was taken in between.
        notices: Sentences about whatever was assumed, left out or doubtful. Read them.
    """

    def __init__(
        self, summary: RecordingSummary, readings: list[Reading], origin: tuple[datetime | None, float]
    ) -> None:
        self._summary, self._origin = summary, origin
        self.readings = _readings_table(readings)
        self.stages = _stages_table(summary)
        timed = [f"At {m.time_s:.0f} s: {m.text}" for m in summary.markers if m.kind == MarkerKind.NOTICE]
        if not any(period.baseline for period in summary.periods):
            timed.append(
                "There is no stress value, because the recording has too little clean rest for a baseline. "
                "Shorten it with --baseline SECONDS, or use --load-baseline."
            )
        self.notices = tuple(map(in_python_terms, (*summary.notices, *timed)))

    @property
    def annotations(self) -> "mne.Annotations":
        """The levels as MNE annotations, such as `level:calm`, each from its first reading to the next level.

        If the source was a Raw, they are on its clock: `raw.set_annotations(raw.annotations + these)`.
        """
        import mne

        levels, times_s = self.readings["level"], self.readings["time"]
        firsts = levels != levels.shift()
        onsets_s = times_s[firsts].to_numpy()
        durations_s = np.diff(onsets_s, append=self._summary.duration_s)
        started, first_sample_s = self._origin
        names = [f"level:{level}" for level in levels[firsts]]
        return mne.Annotations(onsets_s + first_sample_s, durations_s, names, started)

    def plot(self) -> "Figure":
        """Return a new pyplot figure of the stress index and the signal quality over time, as in a report."""
        from matplotlib import pyplot

        from realtime_stress.analysis.pages.plotting import WIDTH_IN, page_style
        from realtime_stress.analysis.report.figures import TIMELINE_HEIGHT_IN, draw_timeline

        figure = pyplot.figure(figsize=(WIDTH_IN, TIMELINE_HEIGHT_IN), layout="none")
        with page_style():
            draw_timeline(figure, self._summary)
        return figure

    def __repr__(self) -> str:
        counts = f"{len(self.readings)} readings, {len(self.stages)} stages, {len(self.notices)} notices"
        return f"<ReplayResult: {self._summary.duration_s:.0f} s, {counts}>"


def replay(
    source: "FilePath | mne.io.BaseRaw", *, duration_s: float | None = None, **options: Unpack[Keywords]
) -> ReplayResult:
    """Read a whole recording, and return the readings that the command `replay` gives.

    An option that is left out keeps its default, or the value of the live run in one of our own recordings.

    Args:
        source: The path of any file that the command reads, or an MNE Raw. A Raw's units and annotations are
            used, its bad channels are left out, and it is not changed.
        duration_s: Stop after this many seconds of signal.
        baseline_s: Take the baseline from the first so many seconds. By default it is the stage named
            `baseline`, or else the first 60 s.
        load_baseline: The path of a saved baseline, to use in place of a calibration.
        eyes: "open" or "closed". By default this is taken from the recording, or inferred from the baseline.
        index: "default", "ratios", "classic", "rg" or "model".
        model: The path of a personal model from `train`.
        use_heart: False leaves a heart signal out of the default index. True adds it to another index.
        use_skin: False leaves skin conductance out of the default index.
        use_blinks: True adds the blink rate to the index "ratios", and chooses it if no index is named.
        window_s: The seconds of signal in one reading; 2 by default.
        step_s: The seconds between readings; 0.25 by default.
        mains_hz: 50 or 60. By default both are removed.
        measures: The names of further measures, or "all".
        infraslow_window_s: The seconds of signal in the infra-slow measures; 180 by default.
        sobi: True removes eye artifacts from the further measures by SOBI.
        keep_artifacts: True rejects no blinks, muscle or movement, for a signal that is already clean.
        reference: "average", or the names of the electrodes whose mean is subtracted from every channel.
        bands: Further bands in hertz, such as `{"smr": (12, 15)}`.
        channels: New names for EEG channels, by position from 1 or by label, such as `{"Fp1": 1, "Fp2": 2}`.
        device: The name or the path of a headset's profile.
        rate_hz: The sampling rate, if the file does not state it.
        unit: The unit of the EEG values, if the file does not state it: "V", "mV", "uV" or "nV".
        scale_uv: Microvolts for each count, if the EEG values are raw counts.
        stream: The name of the stream to read from an XDF file.
        heart: The path of a separate file of ECG, optical pulse or RR intervals.
        heart_column: The heading of the column in that file, or its position from 1.
        heart_offset_s: How many seconds after the source that file begins, if their clocks cannot be matched.
        skin: The path of a separate file of skin conductance.
        skin_column: The heading of the column in that file, or its position from 1.

    Raises:
        InputError: If the source or an option cannot be used. The message gives the cause and the way out.
    """
    with errors_in_python_terms():
        check_keywords(options)
        if duration_s is not None and not duration_s > 0:
            raise InputError(f"duration_s cannot be {duration_s}.\nGive a number of seconds above 0.")
        source_options = source_options_from(options)
        origin: tuple[datetime | None, float] = (None, 0.0)
        if isinstance(source, str | os.PathLike):
            recording = open_for_analysis(Path(source).expanduser(), source_options)
        else:
            from realtime_stress.formats import open_raw

            recording = open_raw(source, source_options)
            if started := source.info["meas_date"]:
                origin = started, source.first_time
        settings = settings_from(options, recording.info.stored_settings)
        readings: list[Reading] = []
        summary = RecordingSummary(recording, settings, on_reading=readings.append, duration_s=duration_s)
    return ReplayResult(summary, readings, origin)


def _readings_table(readings: list[Reading]) -> pd.DataFrame:
    numeric = readings[0].columns
    table = pd.DataFrame(np.array([reading.values for reading in readings]), columns=numeric)
    texts = {
        name: [getattr(each, name) for each in readings] for name in TABLE_COLUMNS if name not in numeric
    }
    return pd.concat([table, pd.DataFrame(texts)], axis=1)[[*TABLE_COLUMNS, *numeric[len(LEADING_COLUMNS) :]]]


def _stages_table(summary: RecordingSummary) -> pd.DataFrame:
    rows = []
    for title, stage in summary.stages.items():
        count = stage.levels.total()
        levels = {f"time_{level}": stage.levels[level] / count for level in LEVELS} if count else {}
        rows.append({"stage": title, "seconds": stage.seconds} | summary.means(stage.spans).values() | levels)
    columns = itertools.chain(("stage", "seconds"), summary.columns, (f"time_{level}" for level in LEVELS))
    return pd.DataFrame(rows, columns=list(columns))
