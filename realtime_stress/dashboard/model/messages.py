"""Rewords errors and notices for the window, where the user has buttons instead of command-line options."""

import re

from realtime_stress.errors import InputError, RunError

_SOURCE_DETAILS = "under Source details on the start page"
_CONTROLS = {
    "--rate": f"“Sampling rate” {_SOURCE_DETAILS}",
    "--unit": f"“Unit” {_SOURCE_DETAILS}",
    "--scale": f"“Microvolts a count” {_SOURCE_DETAILS}",
    "--device": f"“Headset” {_SOURCE_DETAILS}",
    "--stream": f"“Streams of an XDF file” {_SOURCE_DETAILS}",
    "--heart-column": f"“Column of a heart file” {_SOURCE_DETAILS}",
    "--events": f"“Stages from” {_SOURCE_DETAILS}",
    "--osc": f"“Send OSC to” {_SOURCE_DETAILS}",
    "--publish-raw": f"“Republish the raw EEG” {_SOURCE_DETAILS}",
    "--channels": f"“Channel names” {_SOURCE_DETAILS}",
    "--board": "the fields under “Connect” on the start page",
    "--skin": "“Skin sensor” on the start page",
    "--heart": "“Heart sensor” on the start page",
    "--person": "“Person” on the start page",
    "--baseline": "“Baseline” on the start page",
    "--load-baseline": "“Load baseline” in the menu",
    "--save-baseline": "“Save baseline” in the menu",
    "--record": "“Folder for recordings” in the menu",
    "--use-heart": "“Use the heart” under Index and measures",
    "--eyes": "“Eyes” under Index and measures",
    "--use-blinks": "“Add blink rate” under Index and measures",
    "--sobi": "“SOBI” under Index and measures",
    "--model": "“Personal model” under Index and measures",
    "--index": "“Stress index” under Index and measures",
    "--measures": "“Index and measures”",
}
_OPTION = re.compile(r"(?<![\w/\\.-])--[a-z]+(?:-[a-z]+)*")
# An option, with its value if one follows: a quoted text, a number, NAME=VALUE, lsl:NAME or a placeholder.
_OPTION_WITH_VALUE = re.compile(
    rf"({_OPTION.pattern})"
    r"(?: (\"[^\"]*\"|[^\s=]+=\S*[^\s.,:]|\d+(?:\.\d+)?|\w+:\S*[^\s.,]|[A-Z]{3,}\S*\w))?"
)
_SENTENCE = re.compile(r".+?(?:[.!?](?=\s|$)|$)\s*", re.MULTILINE)
# Wordings that would read badly if only the option were replaced.
_PHRASES = {
    r"(?<=: )`realtime-stress devices`": "the start page",
    r"`realtime-stress devices`": "The start page",
    r"(?<=\.)\nGive lsl, lsl:NAME.*": "",
    r"a phone needs --network": "a phone needs “Accept data from the local network” on the start page",
    r"Add --network, or send": "Send",
    r", write an (\S+) of your own, or give --network": r", or write an \1 of your own",
    r"--unit V, mV, uV or nV": f"V, mV, uV or nV as the “Unit” {_SOURCE_DETAILS}",
    r"with --unit or --scale": f"with “Unit” or “Microvolts a count” {_SOURCE_DETAILS}",
    r"Give --stream the name or number of the EEG": "Type the name or number of the EEG into --stream",
    r"Give --device the path of a TOML file, or one of: .*": "Choose a --device.",
    r"(?<=\w)(?:, as in --out \S+| with --out)": "",
    r"--device ([a-z][\w-]*)$": r"choose \1 as the --device",
    r"--index model": "the model as the index",
    r"(?<=\w), or leave (?:it|that stage) out of --stages": "",
    r"(?:, for example)?: --channels \S*[^\s.]": " with --channels",
}


def explain(error: BaseException) -> str:
    """Return the text that the window shows for an error."""
    if isinstance(error, InputError | RunError | OSError):
        return for_window(str(error))
    return f"Something went wrong inside the monitor ({type(error).__name__}: {error})."


def for_window(message: str) -> str:
    """Name the control that stands for each option, and begin with a capital letter.

    Advice about an option that has no control is left out. The first sentence is the cause, so it stays.
    """
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    if _OPTION.search(message):
        cause, *advice = map(_reworded, _SENTENCE.findall(message))
        if _has_our_option(cause):
            cause = _OPTION.sub(lambda found: found[0][2:], cause)
        message = "".join([cause, *(each for each in advice if not _has_our_option(each))]).strip()
    first = message.partition(" ")[0]
    return message[0].upper() + message[1:] if first.isalpha() and first.islower() else message


def _has_our_option(sentence: str) -> bool:
    return bool(_OPTION.search(sentence)) and "pip install" not in sentence


def _reworded(sentence: str) -> str:
    def control(found: re.Match[str]) -> str:
        option, value = found.groups()
        if option not in _CONTROLS:
            return found[0]
        is_example = option in ("--channels", "--board") or not value or value.isupper()
        return _CONTROLS[option] if is_example else f"{value.removeprefix('lsl:')} in {_CONTROLS[option]}"

    reworded = _OPTION_WITH_VALUE.sub(control, sentence)
    return re.sub(
        r"\b(Give|give) (?=“|the fields)", lambda found: "Use " if found[1] == "Give" else "use ", reworded
    )
