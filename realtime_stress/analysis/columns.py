"""What summaries, reports and studies need to know about each numeric column of the readings."""

from collections.abc import Iterator
from dataclasses import replace

from realtime_stress.artifacts.eyes import BLINK_RATE_S
from realtime_stress.columns import CONTEXT, HEART, MAIN, OTHER, SKIN, ColumnInfo
from realtime_stress.estimators import catalogue
from realtime_stress.index.stress import SMOOTHING_S
from realtime_stress.montage import Montage
from realtime_stress.pipeline.pipeline import with_model
from realtime_stress.reading import BANDS_HZ, CONFOUND_FROM, CONFOUNDS, Layout
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

HEART_RATES = ("heart_rate", "pulse")
"""The heart rate over the long window of Minguillon et al., and over a short one."""
HEART_COLUMNS = (*HEART_RATES, "hrv_rmssd", "hrv_sdnn", "heart_quality")
_HEART_MEASURES = (*HEART_RATES, "hrv")
_RATIOS = ("rg", "rg_paper", "beta_alpha")

SCORES = "Task scores and ratings"
PAPERS = {
    "minguillon": "Relative gamma (Minguillon et al. 2016)",
    "al_shargie": "Wavelet power and lateral index (Al-Shargie et al.)",
    "alonso": "Spectra, entropy and connectivity (Alonso et al. 2015)",
    "prokhorov": "Slow rhythms and their coupling (Prokhorov et al. 2023)",
    "sulaiman": "Asymmetry and centroids (Sulaiman et al. 2010)",
}
GROUPS = (MAIN, HEART, SKIN, SCORES, *PAPERS.values(), OTHER, CONTEXT)
"""The groups of columns, in the order in which a page shows them."""


def with_measures(settings: Settings, info: StreamInfo, usual: tuple[str, ...]) -> Settings:
    """Add the `usual` measures unless the user chose some, and the heart's wherever there is a sensor."""
    live = info.stored_settings.measures if info.stored_settings else ()
    chosen = settings.measures if settings.measures not in ((), live) else (*settings.measures, *usual)
    heart = _HEART_MEASURES if info.has_heart else ()
    return replace(settings, measures=tuple(dict.fromkeys((*chosen, *heart))))


def live_settings(settings: Settings) -> Settings:
    """Keep only those further measures that have no whole-stage estimate, and so need every reading."""
    from realtime_stress.analysis.stages.whole_stage import live_only

    measures = live_only(settings.measures)
    reads_eeg = settings.model is not None or not set(measures) <= set(live_only(_HEART_MEASURES))
    return replace(settings, measures=measures, sobi=settings.sobi and reads_eeg)


def stress_look_back_s(settings: Settings) -> float:
    """Return how much signal lies behind one value of the stress index."""
    return max(SMOOTHING_S + min(settings.window_s, 2) - settings.step_s, settings.window_s)


def main_columns(settings: Settings) -> list[ColumnInfo]:
    """Describe the columns that do not depend on the montage or on the further measures."""
    window_s, smoothing_s = settings.window_s, stress_look_back_s(settings)
    of_window = ColumnInfo("", "", "", window_s, window_s, headline=True)
    power = replace(of_window, geometric=True, relative=True)
    of_index = ColumnInfo("", "", "0–100", smoothing_s, smoothing_s, CONTEXT)
    confound = replace(of_index, unit="", threshold=CONFOUND_FROM)
    return [
        replace(of_index, name="stress", title="Stress index", group=MAIN, headline=True),
        replace(power, name="rg", title="Relative gamma"),
        replace(power, name="alpha", title="Alpha power", unit="µV²"),
        replace(of_window, name="asymmetry", title="Alpha asymmetry"),
        ColumnInfo(
            "blink_rate", "Blink rate", "a minute", BLINK_RATE_S, BLINK_RATE_S, relative=True, headline=True
        ),
        replace(of_window, name="quality", title="Signal quality", unit="0–1"),
        replace(of_index, name="stress_low", title="Lower end of the stress index's range"),
        replace(of_index, name="stress_high", title="Upper end of the stress index's range"),
        replace(of_index, name="share_heart", title="The heart's share of the stress index"),
        *(replace(confound, name=f"confound_{name}", title=f"Confound: {name}") for name in CONFOUNDS),
    ]


def describe_columns(
    layout: Layout, info: StreamInfo, montage: Montage, settings: Settings
) -> list[ColumnInfo]:
    """Describe each of the layout's columns, in its order."""
    further = catalogue.plan(info, montage, with_model(settings)[0]).columns.values()
    columns = (*main_columns(settings), *_band_columns(montage, settings), *map(describe_measure, further))
    known = {column.name: column for column in columns}
    for name in layout.columns:
        if name.startswith("model_"):
            title = f"Personal model, {name.removeprefix('model_').replace('score_', 'score for ', 1)}"
            known[name] = replace(known["stress"], name=name, title=title, unit="", group=OTHER)
    return [known.get(name) or ColumnInfo(name) for name in layout.columns]


def describe_measure(column: catalogue.Column) -> ColumnInfo:
    """Describe a column of the further measures."""
    measure, of_heart = column.measure, column.name in HEART_COLUMNS
    on_map = column.kind in ("channel", "pair") and not of_heart
    if of_heart:
        gates = ("time", "time")
    elif column.kind == "region":
        gates = ("quality", "quality")
    else:
        gates = (f"quality_{column.channels[0]}", f"quality_{column.channels[-1]}")
    group = HEART if of_heart else PAPERS.get(measure.paper, OTHER)
    return ColumnInfo(
        name=column.name,
        title=replace(column, place="").title if on_map else column.title,
        unit=measure.unit,
        look_back_s=column.window_s + column.pace_s + column.lag_s,
        window_s=max(column.window_s, column.pace_s),
        group=CONTEXT if column.name == "heart_quality" else group,
        geometric="µV²" in measure.unit or measure.name in _RATIOS,
        relative=not measure.signed,
        headline=column.headline and column.name != "heart_quality",
        gates=gates,
        electrodes=column.channels if on_map else (),
        quantity=column.quantity,
    )


def _band_columns(montage: Montage, settings: Settings) -> Iterator[ColumnInfo]:
    power = ColumnInfo("", "", "µV²", settings.window_s, settings.window_s, geometric=True, relative=True)
    for band in BANDS_HZ:
        on_map = replace(power, title=f"{band.capitalize()} power", quantity=band)
        for name in montage.names:
            yield replace(on_map, name=f"{band}_{name}", gates=(f"quality_{name}",) * 2, electrodes=(name,))
