from dataclasses import fields

import numpy as np
import pytest

from realtime_stress import InputError
from realtime_stress.keywords import (
    Keywords,
    check_keywords,
    in_python_terms,
    settings_from,
    source_options_from,
)
from realtime_stress.settings import Settings, SourceOptions


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("Try --baseline 20, or --load-baseline.", "Try baseline_s=20, or load_baseline."),
        ("For example: --channels Fp1=1,Fp2=EXG2", 'For example: channels={"Fp1": 1, "Fp2": "EXG2"}'),
        ("Give --rate HZ if it is known.", "Give rate_hz=HZ if it is known."),
        ("Use --index model with --model.", 'Use index="model" with model.'),
        ("Add --unit V, or --no-heart to go on.", 'Add unit="V", or use_heart=False to go on.'),
        ("Give --heart the file, and --duration too.", "Give heart the file, and duration_s too."),
        ("a--b.edf is empty -- sorry", "a--b.edf is empty -- sorry"),
    ],
)
def test_a_message_names_arguments(message, in_python):
    assert in_python_terms(message) == in_python


def test_every_setting_has_a_keyword():
    names = {each.name for kind in (Settings, SourceOptions) for each in fields(kind)}
    assert names - Keywords.__optional_keys__ == {"saved_baseline", "speed", "board", "events", "use_eeg"}


def test_what_is_given_replaces_what_is_stored_and_nothing_else():
    stored = Settings(window_s=4, baseline_s=30, index="rg")
    given = {"baseline_s": np.int64(20), "index": None, "measures": "pulse", "bands": {"smr": (12, 15)}}
    expected = Settings(4, baseline_s=20, index="rg", measures=("pulse",), bands={"smr": (12, 15)})
    assert settings_from(given, stored) == expected


def test_paths_and_positions_become_text(tmp_path):
    options = source_options_from({"heart": tmp_path, "channels": {"Fp1": 2}, "heart_column": 3})
    assert (options.heart, options.channels, options.heart_column) == (str(tmp_path), {"Fp1": "2"}, "3")


@pytest.mark.parametrize(
    ("convert", "given", "said"),
    [
        (check_keywords, {"baseline": 20}, "Did you mean baseline_s"),
        (settings_from, {"baseline_s": "20"}, "baseline_s must be a number"),
        (source_options_from, {"rate_hz": -1}, "rate_hz cannot be -1"),
    ],
)
def test_a_bad_option_is_refused_by_its_name(convert, given, said):
    with pytest.raises(InputError, match=said):
        convert(given)
