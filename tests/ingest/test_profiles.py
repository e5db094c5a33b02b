import re

import pytest

from realtime_stress.errors import InputError
from realtime_stress.ingest.profiles import bundled_profiles, load_profile, recognise
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from tests.sources.signals import described, eeg
from tests.support import ROOT

HEAD = 'format = "realtime-stress-device"\nversion = 1\n'


def test_the_named_headsets_have_profiles():
    assert {profile.name for profile in bundled_profiles()} >= {
        "cgx", "gmobilab", "brainmaster-discovery", "cyton", "daisy", "ganglion", "muse", "unicorn", "emotiv",
        "neurosity", "neurosky", "bitalino", "enobio",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("hint", "labels", "expected"),
    [
        ("CGX Quick-20r Q20r-0162", [""] * 27, "cgx"),
        ("Cognionics Quick-20", [""] * 20, "cgx"),
        ("obci_eeg1", [""] * 8, "cyton"),
        ("stream\nOpenBCI", [""] * 16, "daisy"),
        ("OpenBCI_GUI$BoardGanglionBLE", [""] * 4, "ganglion"),
        ("Muse-1A2B (00:55:da:b0:1a:2b) EEG", [""] * 5, "muse"),
        ("", ["TP9", "AF7", "AF8", "TP10"], "muse"),
        ("UN-2019.05.51", [""] * 17, "unicorn"),
        ("EmotivDataStream-EEG", [""] * 14, "emotiv"),
        ("Crown-A1B", [""] * 8, "neurosity"),
        ("Museum study", [""] * 4, None),
        ("Muse", [""] * 8, None),
        ("", ["Fp1", "Fp2", "TP9", "AF7", "AF8", "TP10"], None),
        ("openvibeSignal", [""] * 24, None),
    ],
)
def test_recognition(hint, labels, expected):
    profile = recognise(hint, labels, len(labels), 256)
    assert (profile and profile.name) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_example_describes_a_new_headset(tmp_path, encoding):
    example = re.search(
        r"```toml\n(.*?)```", (ROOT / "docs/reference/profiles.md").read_text("utf-8"), re.DOTALL
    )[1]
    path = tmp_path / "headband.toml"
    path.write_text(example, encoding, newline="\r\n")
    options = SourceOptions(device=str(path))
    description = described([""] * 5, eeg(2, 5) / 1000, rate=None, options=options, units=())
    info = description.info
    assert (info.device, info.rate_hz, info.rails_uv) == ("headband", 500, (-4000, 4000))
    assert [(channel.label, channel.kind) for channel in info.channels] == [
        ("Fp1", ChannelKind.EEG), ("Fp2", ChannelKind.EEG), ("Tilt", ChannelKind.OTHER),
        ("Seq", ChannelKind.COUNTER), ("Button", ChannelKind.TRIGGER),
    ]  # fmt: skip
    assert list(description.scale) == [1000, 1000, 1, 1, 1]
    assert description.stages["1"] == "baseline"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('title = "x"', "names no format"),
        (HEAD.replace("= 1", "= 3"), "version 3.*\n.*Update"),
        (HEAD + "rate = 250", "unknown key 'rate'.*\n.*rate_hz"),
        (HEAD + 'rate_hz = "fast"', "rate_hz must be a number.* not text"),
        (HEAD + "rate_hz = nan", "rate_hz must be a number above 0"),
        (HEAD + 'unit = "amperes"', "V, mV, uV or nV"),
        (HEAD + "rails_uv = [5, -5]", "lowest, highest"),
        (HEAD + 'labels = "Fp1"', "labels must be a list, not text"),
        (HEAD + "[counter]\nstep = 0", "step cannot be 0"),
        (HEAD + "[[recognise]]\nchannels = 8", "channels must be a list"),
        (HEAD + "[[recognise]]\nname = 8", "unknown key 'name'"),
        (HEAD + "[[layout]]\ntitle = 'x'", "needs a header or columns"),
        (HEAD + "[[sensor_layout]]\nfirst_rows = ['start']", "first_rows and columns"),
        (HEAD + "[[sensor]]\nkind = 'smell'\nlabels = []", "cannot be 'smell'"),
        (HEAD + f"not_eeg = {['*'] * 2000}", "at most 1024"),
        (HEAD + "[[recognise]]\n" * 100, "at most 32"),
        (HEAD + "labels = [", "not valid TOML"),
        (HEAD + "a = " + "[" * 5000, "not valid TOML"),
        pytest.param(HEAD + "#" * 2**20, "larger than", id="large"),
        (HEAD + 'title = "\xe9"', "UTF-8"),
    ],
    ids=range(20),
)
def test_a_faulty_profile_is_refused_with_its_cause(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text, "latin-1")
    with pytest.raises(InputError, match=f"mine.toml: .*(?s:.*){message}"):
        load_profile(path)


def test_an_unknown_profile_lists_the_known():
    with pytest.raises(InputError, match=r"(?s)no device profile 'cytron'.*cyton"):
        load_profile("cytron")
