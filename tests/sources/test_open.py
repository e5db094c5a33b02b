import re
import shlex
from types import SimpleNamespace

import pytest

from realtime_stress.cli.main import main
from realtime_stress.errors import InputError
from realtime_stress.ingest.profiles import bundled_profiles
from realtime_stress.sources.open import headset_models


@pytest.mark.slow
def test_everything_is_listed_with_a_command_that_opens_it(name, sender, opened, monkeypatch, capsys):
    dongle = SimpleNamespace(device="COM7", description="FT231X USB UART", vid=0x0403, pid=0x6015)
    monkeypatch.setattr("realtime_stress.sources.open.serial_devices", lambda: [dongle])
    sender(f"{name} [bold]; $x").keep_sending()
    sender(f"{name}-task", ["marker"], rate=0, type="Markers", format="string")
    sender(f"RR {name}", [""], rate=0, type="Markers", format="int32")
    sender(f"wrist {name}", ["EDA"], rate=4, type="EDA", unit="uS")
    sender(f"untyped {name}", type="")
    assert main(["devices"]) == 0
    listing = capsys.readouterr().out
    commands = [shlex.split(command) for command in re.findall(r"realtime-stress monitor (.*)", listing)]
    assert ["brainflow:cyton,serial_port=COM7"] in commands
    assert ["brainflow:cyton_daisy", "--board", "serial_port=PORT"] in commands
    assert ["cgx:PORT"] in commands
    assert ["gmobilab:PORT", "--channels", "Fp1=CHANNEL"] in commands
    assert ["thinkgear:PORT"] in commands
    assert ["brainflow:ganglion_native", "--channels", "Fp1=CHANNEL"] in commands
    assert [f"lsl:untyped {name}"] in commands
    assert ["osc:PORT", "--network"] in commands
    assert ["SOURCE", "--heart", f"lsl:RR {name}"] in commands
    assert ["SOURCE", "--skin", f"lsl:wrist {name}"] in commands
    assert ["SOURCE", "--events", f"lsl:{name}-task"] in commands
    assert {command[-1] for command in commands} >= {profile.name for profile in bundled_profiles()}
    [spec] = next(command for command in commands if command[0].startswith(f"lsl:{name}"))
    assert opened(spec).info.name == f"{name} [bold]; $x"


def test_headsets_are_offered_by_maker_and_model_with_only_what_each_needs():
    models = {model.title: model for model in headset_models()}
    assert len(models) == len(headset_models())
    assert not any("_" in title for title in models)
    common = [model.common for model in models.values()]
    assert common == sorted(common, reverse=True)
    cyton, muse = models["OpenBCI Cyton"], models["Interaxon Muse 2"]
    assert [parameter.label for parameter in cyton.parameters] == ["Serial port"]
    assert cyton.source({"serial_port": " COM3 ", "mac_address": "x"}) == "brainflow:cyton,serial_port=COM3"
    assert muse.source({}) == "brainflow:muse_2"
    assert models["NeuroSky MindWave"].source({"serial_port": "COM5"}) == "thinkgear:COM5"
    with pytest.raises(InputError, match="“Serial port” is empty"):
        cyton.source({})
