"""The report of one simulated recording."""

import json
import math
import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from scipy import signal

from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import percentages
from realtime_stress.analysis.report import figures
from realtime_stress.analysis.report.page import write_report
from realtime_stress.analysis.report.spectra import StageSpectra
from realtime_stress.analysis.report.stages import measure_stages
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.cli.main import main
from realtime_stress.protocols import load_protocol
from realtime_stress.protocols.markers import OUTCOMES, mark_abandoned, marker_text
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Marker, MarkerKind, SensorKind
from realtime_stress.version import __version__
from replay_data.make import write
from tests.analysis.support import (
    CAP,
    QUIET,
    Altered,
    chromium,
    figure_texts,
    overflow_px,
    person,
    text_of,
    tone,
)
from tests.protocols.simulated import recorded, simulate
from tests.support import shared

LONGER = (("baseline", 40), ("rest", 40), ("task", 50))
SCRIPT = "<script>alert(1)</script>"


def page_of(recording, tmp_path, measures=("esd",), **settings):
    chosen = Settings(measures=measures, **settings)
    write_report(recording, tmp_path / "name", tmp_path / "page.html", chosen, SourceOptions())
    return (tmp_path / "page.html").read_text(encoding="utf-8")


def tables_of(recording, **settings):
    summary = RecordingSummary(recording, Settings(**settings))
    return measure_stages(summary, summary.stages)


@pytest.fixture(scope="module")
def full_page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    stages = (("baseline", 40), ("$\\bad$ 休息", 50), (SCRIPT, 80))
    answer = {"stage": SCRIPT, "response_s": 1.5}
    texts = [
        *(marker_text("answer", outcome=outcome, **answer) for outcome in ("correct", *OUTCOMES)),
        marker_text("rating", stage=SCRIPT, scale="felt-stress", value=85),
    ]
    result = {"event": "result", "measure": "alpha", "time_in_target": 0.62, "sham": True}
    markers = [
        *(Marker(MarkerKind.TASK, text, stamp=160) for text in texts),
        Marker(MarkerKind.NOTE, "<b>coughed", stamp=100),
        *(Marker(MarkerKind.FEEDBACK, text, stamp=165) for text in (json.dumps(result), "{", "[]")),
    ]
    recording = Altered(person(1, labels=CAP, stages=stages, stress={SCRIPT: 1.0}), markers=markers)
    page_of(recording, folder, measures=())
    return folder / "page.html"


def test_the_page_has_every_part(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert re.search(r"highest during “&lt;script", page) and "clearly above the baseline" in page
    for part in (
        "Spectra",
        "Across the scalp",
        "Their correlation is r =",
        "blinks",
        "Felt stress 85",
        "Stress index (range)",
        "Could be explained by",
        "Where the change came from",
        "The index rests on the EEG and the pulse.",
        "sham",
        "Approximate entropy",
        "Aperiodic slope",
        __version__,
    ):
        assert part in text_of(page)
    assert "<td>50%</td><td>1.5 s</td>" in page and "range" in figure_texts(page)
    assert not re.search(r"\bnan\b", text_of(page)) and "could not be drawn" not in str(figure_texts(page))


def test_the_page_has_no_internal_names_and_folds_its_details(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert not re.findall(r"\b(?:rg|[a-z]+_\w+)\b", text_of(page)) and "too short for a range" not in page
    shown = text_of(re.sub(r"(?s)<details.*?</details>", "", page))
    assert "Stress over time" in shown and "coughed" in shown and "Across the scalp" not in shown


def test_the_sources_of_a_change_add_up_to_it():
    (_, rest, task) = tables_of(person(1, labels=("Fp1", "Fp2", "ECG"), stages=LONGER))[0].stages
    assert list(task.sources) == ["EEG rhythms", "Blinking", "Pulse"] and task.sources["Pulse"] > 10
    for stage in rest, task:
        assert sum(stage.sources.values()) == pytest.approx(stage.means["stress"] - 30, abs=0.01)


def test_a_recording_without_eeg_has_a_page_of_its_pulse_and_skin(tmp_path, caplog):
    recording = person(1, labels=(), stages=LONGER, sensors=(SensorKind.RR, SensorKind.SKIN))
    page = page_of(recording, tmp_path, measures=())
    text = text_of(page)
    assert "no EEG" in text and "The stress index was highest during “task”" in text
    assert "The index rests on the pulse and the skin." in text and "Skin conductance" in text
    assert "gamma" not in text + str(figure_texts(page)) and "could not be drawn" not in caplog.text
    assert not re.search(r"\bnan\b", text)


def test_the_variability_is_that_of_each_whole_stage_and_a_missing_one_has_its_reason(tmp_path):
    recording = person(1, labels=(), stages=(("baseline", 40), ("rest", 130)), sensors=(SensorKind.RR,))
    beats_s = np.array(list(takewhile(lambda time_s: time_s < 170, recording.beat_times())))
    intervals_ms = 1000 * np.diff(beats_s)[beats_s[1:] > 40.5]
    text = text_of(page_of(recording, tmp_path, measures=()))
    mean_rr, sdnn = map(float, re.search(r"Beats left out baseline .*? rest (\S+) (\S+)", text).groups())
    assert (mean_rr, sdnn) == pytest.approx((intervals_ms.mean(), intervals_ms.std(ddof=1)), rel=0.02)
    assert "missing for “baseline”: the stage lasts 40 s, and SDNN needs 60 s" in text


def test_the_page_says_for_how_long_the_eeg_was_missing_from_the_index(tmp_path):
    def unplugged(values, times_s):
        return values * ((times_s < 80) | [False, False, True])

    recording = Altered(person(1, labels=("Fp1", "Fp2", "ECG"), stages=LONGER), unplugged)
    assert re.search(r"rests on the EEG \([45]\d% of the time\) and the pulse", page_of(recording, tmp_path))


def test_names_stay_text_and_nothing_is_fetched(full_page):
    page = full_page.read_text(encoding="utf-8")
    assert "<script" not in page and "<b>coughed" not in page
    assert {SCRIPT, "$\\bad$ 休息"} <= set(figure_texts(page))
    assert not re.search(r'(src|href)="(?!data:)|url\(|@import', page)


@pytest.mark.slow
def test_chromium_shows_the_name_as_text_and_prints_the_page(full_page, tmp_path):
    assert "<th>&lt;script&gt;alert(1)&lt;/script&gt;</th>" in chromium(tmp_path, full_page, "--dump-dom")
    chromium(tmp_path, full_page, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 3


@pytest.mark.slow
def test_long_names_and_many_ratings_stay_on_the_page(tmp_path):
    names = [f"mental_arithmetic_under_time_pressure_block_{number}" for number in range(7)]
    texts = [
        marker_text("rating", stage=name, scale=f"scale-{n}" * 3, value=50)
        for name in names
        for n in range(12)
    ]
    stages = (("baseline", 20), *((name, 16) for name in names))
    page_of(Altered(person(0, stages=stages), markers=[Marker(MarkerKind.TASK, t) for t in texts]), tmp_path)
    assert overflow_px(tmp_path, tmp_path / "page.html") <= 0


def test_a_change_is_given_from_the_baseline():
    _, _, task = tables_of(Altered(QUIET, tone))[0].stages
    assert task.cells["alpha"].value == pytest.approx(800, rel=0.01)
    assert task.cells["alpha"].change.startswith(("+29", "+30"))


def test_with_two_baselines_each_stage_is_compared_with_its_own(tmp_path):
    stages = (("baseline", 20), ("rest", 20), ("baseline", 20), ("rest", 20))
    recording = Altered(replace(QUIET, stages=stages), tone)
    first, second = tables_of(recording)
    assert (first.means["alpha"], second.means["alpha"]) == pytest.approx((200, 800), rel=0.01)
    for table in (first, second):
        (rest,) = table.compared
        assert abs(rest.cells["alpha"].difference.value) < 0.01
    assert "The recording has 2 baselines" in page_of(recording, tmp_path)


def test_the_spectra_are_scipys_and_hold_a_tones_power_at_its_frequency():
    spectra = StageSpectra(Altered(QUIET, tone), 2.0)
    summary = RecordingSummary(spectra, Settings(), on_reading=spectra.add)
    rest, task = (spectra.density(summary.stages[name].spans) for name in ("rest", "task"))
    assert spectra.hertz[task.argmax()] == 10
    assert [0.5 * rest.sum(), 0.5 * task.sum()] == pytest.approx([200, 800], rel=0.02)
    samples = tone(QUIET.samples(), np.arange(65 * 128)[:, None] / 128)[40 * 128 :]
    hertz, expected = signal.welch(samples.T, 128, nperseg=256, detrend="linear")
    np.testing.assert_allclose(task, expected.mean(axis=0)[np.isin(hertz, spectra.hertz)], rtol=0.15)


@pytest.mark.slow
def test_rest_is_seldom_marked_as_changed_from_the_baseline():
    marked = []
    for seed in range(30):
        (rest,) = tables_of(person(seed, stages=(("baseline", 60), ("rest", 90))))[0].compared
        assert math.isfinite(rest.cells["rg"].difference.error)
        marked += [bool(rest.cells[name].direction) for name in ("stress", "rg", "alpha", "asymmetry")]
    assert np.mean(marked) <= 0.1


def test_a_flat_stage_is_reported_with_its_cause(tmp_path):
    page = page_of(Altered(QUIET, lambda values, times_s: values * (times_s < 40)), tmp_path)
    assert "Much of it was unusable during “task”" in page and "a flat signal 100%" in page


def test_rounded_shares_add_up_to_100():
    assert percentages({"a": 1, "b": 1, "c": 1}) == {"a": 34, "b": 33, "c": 33}
    assert percentages({"a": 125, "b": 125, "c": 125, "d": 625, "e": 0}).items() >= {("e", 0)}
    for counts in np.random.default_rng(0).integers(1, 50, (200, 5)):
        assert sum(percentages(dict(enumerate(counts))).values()) == 100


@pytest.mark.slow
def test_an_outage_counts_as_unreliable_and_ends_at_the_reconnection(tmp_path):
    markers = [Marker(MarkerKind.CONNECTION, text, stamp=40) for text in ("lost", "connected")]
    stages = (("baseline", 20), ("rest", 240))
    recording = Altered(replace(QUIET, stages=stages), markers=markers, gap_s=(40, 220))
    (rest,) = tables_of(recording)[0].compared
    assert sum(rest.levels.values()) == 100 and 76 <= rest.levels["unreliable"] <= 84
    assert rest.usable == pytest.approx(0.25, abs=0.02) and rest.faults["gap"] == pytest.approx(
        0.76, abs=0.02
    )
    assert "0:40 · The signal was lost. 3:40 · The signal came back." in text_of(page_of(recording, tmp_path))


@pytest.mark.slow
def test_electrodes_on_one_circle_still_get_their_maps(tmp_path):
    cyton = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
    alive = np.array([name not in ("C3", "C4") for name in cyton])
    page = page_of(Altered(replace(QUIET, labels=cyton), lambda values, _: values * alive), tmp_path)
    assert "Change in power from the baseline" in figure_texts(page)


@pytest.mark.parametrize(
    "names", [("Fp1", "Fp2", "P7", "P8", "O1", "O2"), ("Fpz", "Fz", "FCz", "Cz", "Pz", "Oz"), CAP[:-1]]
)
def test_a_map_has_each_electrodes_value_at_its_place(names):
    values = np.random.default_rng(0).random(len(names))
    image = scalp.interpolate(names, values)
    x, y = ((np.array([scalp.position(name) for name in names]) / 1.2 + 1) * len(image) / 2).astype(int).T
    np.testing.assert_allclose(image[y, x], values, atol=0.06)


def test_a_figure_that_cannot_be_drawn_does_not_cost_the_page(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(figures, "draw_stages", lambda *_: 1 / 0)
    page = page_of(QUIET, tmp_path)
    assert "could not be drawn (ZeroDivisionError" in str(
        figure_texts(page)
    ) and "Frequency (Hz)" in figure_texts(page)
    assert "could not be drawn" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [SensorKind.PPG, SensorKind.RR])
def test_any_heart_sensor_is_shown_beside_the_eeg(sensor, tmp_path):
    stages = (("baseline", 70), ("task", 110))
    page = page_of(person(2, stages=stages, sensors=[sensor]), tmp_path)
    assert "During “task”, the EEG and the pulse agree: both are raised." in page
    assert "(RMSSD, ms)" in figure_texts(page)


@pytest.mark.slow
@pytest.mark.parametrize("index", ["default", "ratios"])
def test_a_rise_of_the_pulse_alone_is_no_agreement_even_where_it_raises_the_index(index, tmp_path):
    stressed = person(2, labels=("Fp1", "Fp2", "ECG"), stages=(("baseline", 70), ("task", 80)))
    calm = replace(stressed, stress={}).samples()

    def with_calm_eeg(values, times_s):
        return np.column_stack([calm[np.rint(128 * times_s[:, 0]).astype(int), :2], values[:, 2]])

    page = page_of(Altered(stressed, with_calm_eeg), tmp_path, index=index, use_heart=True)
    assert "During “task”, the EEG and the pulse disagree: only the pulse is raised." in page


def test_opened_eyes_are_named_as_what_could_explain_the_change(tmp_path):
    recording = person(0, stages=(("baseline", 40), ("open", 40)), stress={}, eyes_closed=("baseline",))
    assert "The eyes could explain the change during “open”" in page_of(recording, tmp_path)


@pytest.mark.slow
def test_an_abandoned_attempt_does_not_count_and_the_interruptions_are_listed(tmp_path):
    protocol = load_protocol("first-try")
    protocol = replace(protocol, stages=tuple(replace(each, duration_s=30) for each in protocol.stages[:2]))
    log = simulate(protocol, operator=[(45, "pause"), (50, "resume"), (60, "repeat")])
    recording = mark_abandoned(recorded(log, person(0)))
    recording.info = replace(recording.info, person="<P07>")
    text = text_of(page_of(recording, tmp_path))
    assert "had 2 stages" in text and "training 30 s" in text and "(abandoned)" not in text
    assert "0:45 · The protocol was paused" in text and "was started again" in text and "Person <P07>" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recording", "said"),
    [
        (Altered(QUIET, lambda values, _: 0 * values), "There is no stress index"),
        (person(0, stages=(("", 3),), labels=("Fp1",)), "has no marked stages"),
        (person(0, stages=(("", 100),)), "after the baseline"),
        (person(0, stages=[(f"s{n}", 3) for n in range(40)]), "The 16 shortest stages are left out"),
    ],
)
def test_awkward_recordings_still_get_a_page(recording, said, tmp_path, caplog):
    assert said in page_of(recording, tmp_path) and "could not be drawn" not in caplog.text


@pytest.mark.slow
def test_a_loaded_baseline_is_what_the_stages_are_compared_with(tmp_path):
    (period,) = RecordingSummary(person(0, stages=(("baseline", 60), ("rest", 1))), Settings()).periods
    page = page_of(person(0, stages=(("task", 120),)), tmp_path, saved_baseline=period.baseline.to_dict())
    assert "clearly above the baseline" in page


@pytest.mark.slow
def test_the_command_writes_beside_the_recording_and_never_over_it(tmp_path, capsys):
    write(QUIET, tmp_path / "one.edf")
    before = (tmp_path / "one.edf").read_bytes()
    assert main(["report", str(tmp_path / "one.edf"), "--out", str(tmp_path / "one.edf")]) == 2
    assert main(["report", str(tmp_path / "none.edf")]) == 2
    assert main(["report", str(tmp_path / "*.edf"), "--index", "rg", "--figures", str(tmp_path)]) == 0
    assert "highest during “task”" in capsys.readouterr().out
    assert "Stress index Relative gamma" in text_of((tmp_path / "one.html").read_text(encoding="utf-8"))
    assert (tmp_path / "one.edf").read_bytes() == before
    assert (tmp_path / "stress.png").read_bytes()[:4] == b"\x89PNG" and (tmp_path / "spectra.svg").exists()


@pytest.mark.slow
def test_a_real_recording_shows_the_heart_speeding_up(tmp_path, capsys):
    path = shared("labelled", "eegmat", "s01.edf")
    assert main(["report", str(path), "--out", str(tmp_path / "s01.html"), "--measures", "pulse"]) == 0
    assert "heart rate was highest during “arithmetic”" in capsys.readouterr().out


@pytest.mark.slow
def test_a_stage_as_long_as_the_papers_has_its_slowest_measures_and_their_caveats(tmp_path, caplog):
    def ten_hertz(values, times_s):
        return 0.001 * values + 20 * np.sin(2 * np.pi * 10 * times_s) + 20 * np.sin(2 * np.pi * 2 * times_s)

    recording = Altered(replace(QUIET, stages=(("baseline", 20), ("rest", 360))), ten_hertz)
    page = page_of(recording, tmp_path, measures=("infraslow",), infraslow_window_s=360)
    assert "Infra-slow power, delta1" in page and page.count("filtered the infra-slow bands out") == 1
    assert not caplog.records
