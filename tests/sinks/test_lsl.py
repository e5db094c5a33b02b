from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from realtime_stress.pipeline import Pipeline
from realtime_stress.settings import Settings
from realtime_stress.sinks.lsl import Outlets
from realtime_stress.stream import Chunk, Marker, MarkerKind, Sensor, SensorKind
from tests.session.processes import Listener, unique_name
from tests.session.support import (
    FIRST_STAMP,
    LABELS,
    RATE_HZ,
    Headset,
    Watched,
    by_type,
    labels_of,
    own,
    table,
    until,
)
from tests.support import ROOT

SETTINGS = Settings(baseline_s=10)


@pytest.fixture
def published():
    def publish(info, settings):
        layout = Pipeline(info, settings).layout
        return stack.enter_context(closing(Outlets(unique_name(), info, layout, settings.step_s, raw=False)))

    with ExitStack() as stack:
        yield publish


def test_the_streams_carry_readings_markers_and_raw_samples():
    name = unique_name()
    headset = Headset(name=name)
    with Watched(headset, SETTINGS, outlets=True, publish_raw=True) as run:
        stress, markers, raw = (Listener(f"{name} {role}") for role in ("stress", "markers", "raw"))
        headset.mark(MarkerKind.STAGE, "Prüfung: 1")
        headset.send(15)
        until(lambda: len(raw.pull()) == headset.position)
    until(lambda: "connection:ended" in markers.texts() and len(stress.pull()) == len(run.readings))

    assert (stress.info.type(), stress.info.nominal_srate(), stress.info.channel_format()) == ("Stress", 4, 1)
    assert stress.info.get_channel_labels() == list(run.session.layout.columns)
    np.testing.assert_array_equal(stress.samples, table(run.readings).astype(np.float32))
    assert stress.stamps == [reading.stamp for reading in run.readings]

    assert (markers.info.type(), markers.info.nominal_srate()) == ("Markers", 0)
    assert markers.texts()[:4] == [
        "stage:Prüfung: 1",
        "connection:connected",
        "level:calibrating",
        "quality:good",
    ]

    assert (raw.info.type(), raw.info.get_channel_labels()) == ("EEG", list(LABELS))
    np.testing.assert_array_equal(raw.samples, headset.signal[: headset.position])
    assert raw.stamps == np.concatenate([chunk.stamps for chunk in run.of(Chunk)]).tolist()


def test_a_late_listener_is_told_the_present_state_once():
    name = unique_name()
    headset = Headset(name=name, labels=("Fp1", "Fp2"))
    with Watched(headset, SETTINGS, outlets=True) as run:
        headset.mark(MarkerKind.STAGE, "first")
        headset.mark(MarkerKind.NOTE, "past")
        headset.send(3)
        headset.mark(MarkerKind.STAGE, "second")
        headset.send(1)
        run.catch_up()
        markers = Listener(f"{name} markers")
        until(lambda: "stage:second" in markers.texts())
    until(lambda: "connection:ended" in markers.texts())
    state = ["connection:connected", "level:calibrating", "quality:good", "stage:second"]
    assert markers.texts() == [*state, "connection:ended"]
    assert markers.stamps[3] == FIRST_STAMP + (3 * RATE_HZ - 1) / RATE_HZ


def test_a_stall_leaves_no_stress_value_standing():
    name = unique_name()
    headset = Headset(name=name)
    with Watched(headset, SETTINGS, outlets=True, stall_s=0.2):
        stress, markers = Listener(f"{name} stress"), Listener(f"{name} markers")
        headset.send(20)
        until(
            lambda: (
                len(stress.pull()) > 73 and markers.texts()[-2:] == ["connection:lost", "level:unreliable"]
            )
        )
    before, blank = (
        dict(zip(stress.info.get_channel_labels(), row, strict=True)) for row in stress.samples[-2:]
    )
    assert np.isfinite(before["stress"])
    assert np.isnan([blank["time"], blank["stress"], blank["rg"]]).all() and blank["quality"] == 0


@pytest.mark.slow
def test_a_listener_finds_a_restarted_service_by_itself():
    name, listener = f"Ana's {unique_name()}", None
    for text in ("first", "second"):
        with Watched(Headset(1, name=name), SETTINGS, outlets=True) as run:
            listener = listener or Listener(run.session.outlet_names[1])
            until(lambda: run.session.mark(MarkerKind.NOTE, text) or f"note:{text}" in listener.texts())  # noqa: B023
    assert listener.texts()[0] == "note:first"


@pytest.mark.parametrize("options", [{"index": "classic"}, {"index": "default", "use_heart": True}])
def test_the_channels_of_release_1_0_0_keep_their_places_and_new_ones_follow(published, options):
    path = ROOT / "tests/formats/v1/recording.xdf"
    released, info = labels_of(by_type(path)["Stress"]), own(path).info
    info = replace(info, sensors=(Sensor(SensorKind.RR, "strap", 0, ("RR",)),))
    outlets = published(info, replace(info.stored_settings, **options))
    labels = Listener(outlets.names[0]).info.get_channel_labels()
    assert labels[: len(released)] == released
    assert "stress_low" in labels[len(released) :]


def test_a_late_listener_is_told_of_a_confound(published):
    outlets = published(Headset(1).info, SETTINGS)
    outlets.push(Marker(MarkerKind.CONFOUND, "eyes", stamp=FIRST_STAMP))
    markers = Listener(outlets.names[1])
    assert until(lambda: outlets.greet() or markers.texts()) == ["confound:eyes"]
