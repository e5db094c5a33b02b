"""The default index: the eyes, every signal that is there, and a number that agrees with its level."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import Engine, InputError, Reading
from realtime_stress.index import advice, dial
from realtime_stress.index.baseline import Baseline
from realtime_stress.pipeline import Pipeline
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorKind
from tests.index.test_level import step, with_x
from tests.pipeline.signals import PAIR, RATE, between, chunk, during, only, pipeline, read, rest
from tests.support import ROOT

STAGES = (("baseline", 40), ("rest", 20), ("stress", 40))
WEARER = Simulator(labels=PAIR, stages=STAGES, clenches_per_minute=0, blinks_under_stress=0.3)


def play(wearer, flat_s=(0, 0), **settings):
    """Return the outputs for a simulated wearer, whose EEG is flat between the two times."""
    line, outputs = Pipeline(wearer.info, Settings(**settings)), []
    for event in wearer.events():
        is_flat = isinstance(event, Chunk) and flat_s[0] <= event.stamps[0] < flat_s[1]
        outputs += line.feed(replace(event, values=event.values * 0) if is_flat else event)
    return outputs


def codes(outputs):
    return [each.code.removeprefix("pipeline.") for each in only(Marker, outputs) if each.code]


@cache
def blinking_then_not():
    samples = rest(110)
    samples[during(0, 70)] += contamination.blinks(70 * RATE, RATE, 0)
    return samples


def test_less_blinking_raises_the_level_and_is_put_down_to_blinking():
    readings = between(read(blinking_then_not(), baseline_s=60), 95)
    assert (column(readings, "level_code") > 0).all()
    shares = dial.source_shares(readings[-1])
    assert shares["Blinking"] > 3 * abs(shares["EEG rhythms"])
    assert 30 + sum(shares.values()) == pytest.approx(readings[-1].stress)


def test_with_the_eyes_stated_to_be_closed_blinking_counts_for_nothing():
    default, ratios = (
        between(read(blinking_then_not(), baseline_s=60, eyes="closed", index=index), 61)
        for index in ("default", "ratios")
    )
    assert not column(default, "share_blinks").any()
    np.testing.assert_allclose(column(default, "eeg_z"), column(ratios, "eeg_z"), atol=1e-9)


def test_steady_blinking_does_not_hide_a_large_change_of_the_rhythms():
    samples = step(3, 70, 129) + contamination.blinks(130 * RATE, RATE, 0)[:, :1]
    assert read(samples, labels=["Fp1"], baseline_s=60, eyes="open")[-10].level_code > 0


@pytest.mark.parametrize(("blinks", "word"), [(15, "open"), (0, "closed")])
def test_the_eyes_are_inferred_and_that_is_said_unless_they_are_stated(blinks, word):
    samples = replace(WEARER, blinks_per_minute=blinks).samples()[during(0, 42)]
    inferred, stated = (Engine(PAIR, RATE, baseline_s=40, eyes=eyes) for eyes in (None, word))
    for engine in (inferred, stated):
        engine.push(samples)
    assert f"inferred to be {word}" in inferred.notices[0] and "--eyes" not in inferred.notices[0]
    assert not stated.notices


def test_an_instruction_sets_the_eyes_and_a_later_one_that_differs_is_a_confound():
    line = pipeline(baseline_s=60)
    outputs = line.feed(Marker(MarkerKind.EYES, "open")) + line.feed(
        chunk(blinking_then_not()[during(0, 70)])
    )
    outputs += line.feed(Marker(MarkerKind.EYES, "closed")) + line.feed(
        chunk(blinking_then_not()[during(70, 110)])
    )
    assert codes(outputs) == ["eyes_differ"]
    assert only(Reading, outputs)[-1]["confound_eyes"] >= 0.5


def test_people_who_vary_differently_at_rest_read_alike_at_rest():
    def score_at_rest(swing):
        times_s = np.arange(0, 181, 15)
        samples = with_x(times_s, swing * (-1) ** np.arange(len(times_s)))
        return column(between(read(samples, labels=["Fp1"], baseline_s=60), 75), "eeg_z").std()

    assert score_at_rest(3) < 1.2 * score_at_rest(1.5)


@pytest.mark.parametrize("index", ["default", "ratios", "classic"])
def test_the_number_the_colour_and_the_word_agree(index):
    samples = with_x([0, 60, 61, 66, 67, 90, 91, 130, 190, 200], [0, 0, 4, 4, 0, 0, 3.5, 3.5, 0, 0])
    readings = between(read(samples, labels=["Fp1"], baseline_s=60, index=index), 60.25)
    faces = [dial.read_dial(reading) for reading in readings]
    for reading, face in zip(readings, faces, strict=True):
        zone = ("calm", "elevated", "high")[(round(face.number) >= 45) + (round(face.number) >= 70)]
        assert face.number == reading.stress and face.rest_range[0] < 30 < face.rest_range[1]
        assert face.zone == (zone if zone == reading.level else "")
        assert face.zone or (index != "default" and face.word not in dial.LEVEL_WORDS.values())
    assert {face.word for face in faces} >= {"As at rest", "Elevated", "High"}
    if index != "classic":
        first_raised = next(place for place, reading in enumerate(readings) if reading.level_code > 0)
        assert faces[first_raised - 1].word == "Rising" and faces[first_raised - 1].evidence > 0.9


def test_the_level_is_a_number_too_and_the_earlier_columns_keep_their_places():
    default, ratios = (read(step(3, 70, 100), labels=["Fp1"], index=index) for index in ("default", "ratios"))
    assert {(each.level, each["level_code"], each.level_code) for each in default} == {
        ("calibrating", -2, -2), ("calm", 0, 0), ("elevated", 1, 1), ("high", 2, 2),
    }  # fmt: skip
    earlier = ratios[0].columns.index("level_code")
    assert default[0].columns[:earlier] == ratios[0].columns[:earlier]


def test_blinks_with_no_index_named_mean_the_ratios():
    assert Settings(use_blinks=True).index == "ratios"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "signals"),
    [
        ({}, ("eeg", "heart", "skin")),
        ({"use_heart": False}, ("eeg", "skin")),
        ({"use_skin": False}, ("eeg", "heart")),
        ({"use_eeg": False}, ("heart", "skin")),
        ({"index": "ratios"}, ("eeg",)),
    ],
)
def test_every_signal_is_used_unless_it_is_refused(settings, signals):
    last = only(Reading, play(replace(WEARER, sensors=(SensorKind.RR, SensorKind.SKIN)), **settings))[-1]
    assert last.signals == signals and last.level_code > 0
    assert 30 + np.nansum(list(dial.source_shares(last).values())) == pytest.approx(last.stress)


def test_the_reading_goes_on_from_the_pulse_while_the_eeg_is_unusable_and_says_so():
    outputs = play(replace(WEARER, sensors=(SensorKind.RR,)), flat_s=(55, 85), eyes="open")
    for reading in between(only(Reading, outputs), 78, 85):
        assert (reading.signals, reading.quality) == (("heart",), 0) and reading.level_code > 0
        assert np.isnan([reading[name] for name in ("rg", "alpha", "share_blinks", "confound_eyes")]).all()
    assert dial.describe_signals(reading) == "From the pulse alone: the EEG is unusable."
    assert codes(outputs) == ["eeg_lost", "eeg_regained"]


def test_a_baseline_is_taken_from_the_pulse_if_the_eeg_never_works():
    outputs = play(replace(WEARER, sensors=(SensorKind.RR,)), flat_s=(0, 60))
    (baseline,), last = only(Baseline, outputs), only(Reading, outputs)[-1]
    assert not baseline.has_eeg and codes(outputs) == ["eeg_without_baseline"]
    assert last.signals == ("heart",) and last.level_code > 0
    assert Baseline.from_dict(json.loads(json.dumps(baseline.to_dict()))).pulse == baseline.pulse
    with pytest.raises(InputError, match="holds no EEG"):
        pipeline(index="ratios", saved_baseline=baseline.to_dict())


@pytest.mark.parametrize(("lost_s", "has_eeg"), [(30, True), (70, True), (400, False)])
def test_a_lost_connection_during_the_baseline_is_waited_out_before_the_eeg_is_given_up(lost_s, has_eeg):
    wearer = replace(WEARER, stages=(("rest", 200),), sensors=(SensorKind.SKIN,))
    line, outputs = Pipeline(wearer.info, Settings(baseline_s=40)), []
    for event in wearer.events():
        is_lost = isinstance(event, Chunk) and 8 <= event.stamps[0] < 8 + lost_s
        outputs += line.feed(Chunk(event.values[:0], event.stamps[:0], event.length) if is_lost else event)
    assert [baseline.has_eeg for baseline in only(Baseline, outputs)] == [has_eeg]


def test_no_old_pulse_is_passed_off_as_a_reading_while_the_whole_stream_is_lost():
    wearer = replace(WEARER, sensors=(SensorKind.RR,))
    line = Pipeline(wearer.info, Settings())
    for event in wearer.events():
        line.feed(event)
    lost = only(Reading, line.feed(Chunk(np.empty((0, 2)), np.empty(0), 30 * RATE)))
    assert {reading.level for reading in between(lost, 112)} == {"unreliable"}


@pytest.mark.parametrize("kind", [SensorKind.RR, SensorKind.SKIN])
def test_a_sensor_is_enough(kind):
    readings = only(Reading, play(replace(WEARER, labels=(), sensors=(kind,))))
    assert {reading.level for reading in between(readings, 0, 39)} == {"calibrating"}
    assert column(between(readings, 45, 60), "stress").mean() == pytest.approx(30, abs=8)
    assert column(between(readings, 80), "stress").mean() > 42
    assert np.isnan([readings[-1].quality, readings[-1].rg]).all() and not readings[-1].flags


@pytest.mark.parametrize("settings", [{"index": "ratios"}, {"use_heart": False}])
def test_an_index_with_no_signal_is_refused(settings):
    with pytest.raises(InputError, match="EEG"):
        Pipeline(replace(WEARER, labels=(), sensors=(SensorKind.RR,)).info, Settings(**settings))


@pytest.mark.parametrize(("gain", "fits"), [(1, True), (2.2, False), (0.1, False)])
def test_a_loaded_baseline_that_no_longer_fits_is_said_not_to(gain, fits):
    (baseline,) = only(Baseline, pipeline(baseline_s=30).feed(chunk(rest(31))))
    line = pipeline(saved_baseline=baseline.to_dict())
    outputs = line.feed(chunk(gain * rest(80, stress_from=50)[during(31, 80)]))
    assert codes(outputs).count("baseline_misfit") == (not fits)
    assert (advice.BASELINE_MISFIT.text in line.caveats) != fits


def test_a_version_2_baseline_serves_with_the_formula_for_closed_eyes_and_that_is_said():
    path = ROOT / "tests/formats/v2/baseline.json"
    labels = Baseline.load(path).channels
    default, ratios = (
        Engine(labels, RATE, load_baseline=path, index=index) for index in ("default", "ratios")
    )
    scores = [engine.push(rest(15, labels=labels))[-1]["eeg_z"] for engine in (default, ratios)]
    assert scores[0] == pytest.approx(scores[1])
    assert advice.BASELINE_WITHOUT_BLINKS.text in default.notices
