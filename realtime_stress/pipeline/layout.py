"""Declares the columns that the compiled update writes, and puts all of a run's columns in order.

A column keeps its place from one release to the next, so new ones go at the end, whatever they belong with.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from realtime_stress.artifacts.eyes import BLINK_RATE_S
from realtime_stress.columns import CONTEXT, MAIN, OTHER, ColumnInfo
from realtime_stress.errors import InputError
from realtime_stress.index.definitions import LevelRule, definition_of
from realtime_stress.index.ingredients import INGREDIENTS, HeartIngredient, Ingredient
from realtime_stress.index.model import Model
from realtime_stress.index.stress import SHARES, look_back_s
from realtime_stress.montage import Montage
from realtime_stress.reading import BANDS_HZ, CONFOUND_FROM, CONFOUNDS, LEADING_COLUMNS, Layout
from realtime_stress.settings import Settings

_LATER_TERMS = ("fast_over_slow", "blinking")
_LATER_MEASURES = ("breathing_rate", "hrv_coherence")


def main_columns(settings: Settings) -> list[ColumnInfo]:
    """Describe the columns that do not depend on the montage or on the further measures."""
    window_s, smoothing_s = settings.window_s, look_back_s(settings)
    of_window = ColumnInfo("", "", "", window_s, window_s, headline=True)
    power = replace(of_window, geometric=True, relative=True)
    of_index = ColumnInfo("", "", "0–100", smoothing_s, smoothing_s, CONTEXT)
    confound = replace(of_index, unit="", threshold=CONFOUND_FROM)
    sensors = {kind.name: kind.title for kind in INGREDIENTS}
    shares = dict(SHARES.values()) | {f"share_{name}": title for name, title in sensors.items()}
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
        *(replace(confound, name=f"confound_{name}", title=f"Confound: {name}") for name in CONFOUNDS),
        *(
            replace(of_index, name=name, title=f"{title}: share of the stress index", unit="points")
            for name, title in (shares | {"share_model": "Personal model"}).items()
        ),
        *(
            replace(
                of_index, name=f"{name}_z", title=f"{title}: change from rest", unit="standard deviations"
            )
            for name, title in ({"eeg": "EEG"} | sensors).items()
        ),
    ]


def new_layout(
    montage: Montage,
    settings: Settings,
    ingredients: Sequence[Ingredient],
    measures: Sequence[ColumnInfo],
    model: Model | None,
) -> Layout:
    """Return the columns of a run. `measures` are those of the further measures."""
    definition = definition_of(settings)
    has_model_index = definition.level_rule == LevelRule.MODEL
    terms = () if has_model_index else definition.weights
    bands, further_bands = (
        _band_columns(BANDS_HZ, montage, settings),
        _band_columns(settings.bands, montage, settings),
    )
    declared = [*main_columns(settings), *bands, *further_bands]

    names = [
        *LEADING_COLUMNS,
        "calibration",
        "window_blink_rate",
        *(["share_model"] if has_model_index else []),
    ]
    names += [SHARES[term][0] for term in terms if term not in _LATER_TERMS]
    names += [column.name for column in bands] + [f"quality_{name}" for name in montage.names]
    names += [column.name for column in measures if column.name not in _LATER_MEASURES]
    for name in model.columns if model else ():
        title = f"Personal model, {name.removeprefix('model_').replace('score_', 'score for ', 1)}"
        declared.append(replace(declared[0], name=name, title=title, unit="", group=OTHER))
        names.append(name)
    names += ["stress_low", "stress_high", "confound_eyes", "confound_muscle"]
    signals = ["eeg"]
    for ingredient in ingredients:
        own = ingredient.columns(settings)
        names += [f"share_{ingredient.name}", "confound_motion", *(column.name for column in own)]
        declared += own
        signals.append(ingredient.name)
    if has_model_index and model and model.needs_pulse and settings.use_heart is not False:
        pulse = HeartIngredient.columns(settings)[0]
        names, declared, signals = [*names, pulse.name], [*declared, pulse], [*signals, HeartIngredient.name]
    names += [SHARES[term][0] for term in terms if term in _LATER_TERMS]
    names += ["level_code", "evidence", *(f"{name}_z" for name in signals)]
    names += [column.name for column in measures if column.name in _LATER_MEASURES]

    for column in further_bands:
        if column.name in names:
            raise InputError(f"there is a column {column.name} already.\nGive the band another name.")
        names.append(column.name)
    # A further measure may be a sensor's column too, such as `pulse`. It then keeps its place and its title.
    return Layout(
        list(dict.fromkeys(names)), montage.names, montage.forehead, [*declared, *measures], signals
    )


def _band_columns(bands: Iterable[str], montage: Montage, settings: Settings) -> list[ColumnInfo]:
    power = ColumnInfo("", "", "µV²", settings.window_s, settings.window_s, geometric=True, relative=True)
    return [
        replace(
            power,
            name=f"{band}_{name}",
            title=f"{band[:1].upper()}{band[1:]} power",
            quantity=band,
            gates=(f"quality_{name}",) * 2,
            electrodes=(name,),
        )
        for band in bands
        for name in montage.names
    ]
