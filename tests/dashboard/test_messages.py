"""Messages in the window name its controls, and not command-line options."""

import ast
import re

import pytest

from realtime_stress.dashboard.model.messages import for_window
from realtime_stress.signal_check import explain_flags
from tests.support import ROOT


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "no rate is declared.\nGive it, for example: --rate 250",
            "No rate is declared.\nGive it, for example: 250 in “Sampling rate” "
            "under Source details on the start page",
        ),
        (
            "no forehead channel.\nSay where the electrodes are, for example: --channels Fp1=1,Fp2=2",
            "No forehead channel.\nSay where the electrodes are with “Channel names” "
            "under Source details on the start page",
        ),
        (
            "Give it, for example: --rate 250",
            "Give it, for example: 250 in “Sampling rate” under Source details on the start page",
        ),
        ("no stream is in sight. One on another computer needs --network.", "No stream is in sight."),
        (
            "it is wrong.\nGive --unit V, mV, uV or nV.",
            "It is wrong.\nGive V, mV, uV or nV as the “Unit” under Source details on the start page.",
        ),
        ("cannot read /data/--raw/a--b.edf.", "Cannot read /data/--raw/a--b.edf."),
        ("it is given twice in --stages.\nGive it once.", "It is given twice in stages.\nGive it once."),
        ("BrainFlow is old.\nUpdate it with `pip install --upgrade brainflow`.", None),
        ("Saved /data/--rate/a--unit.xdf", None),
    ],
)
def test_a_message_is_reworded(message, shown):
    assert for_window(message) == (shown or message)


@pytest.mark.slow
def test_no_message_of_the_package_keeps_an_option_in_the_window():
    option = re.compile(r"(?<!\S)--[a-z]")
    texts = [
        node.value
        for path in (ROOT / "realtime_stress").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and option.search(node.value)
    ]
    assert len(texts) > 50
    # A command that repairs the installation has to be shown whole.
    shown = [re.sub(r"pip install[^`\n]*", "pip", for_window(text)) for text in texts]
    assert [text for text in shown if option.search(text) or not text] == []


def test_a_flat_electrode_of_a_headband_is_to_be_fitted_and_not_connected():
    on_muse = explain_flags("flat:AF7", ("TP9", "AF7", "AF8", "TP10"))
    assert "band" in on_muse and "connected" not in on_muse
    assert "connected" in explain_flags("flat:Fp1", ("Fp1", "Fp2"))
