"""Explains why a file is refused when it is not a recording, but a companion file or another table."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.montage import electrode
from realtime_stress.reading import TABLE_COLUMNS

# These endings of file names mark a companion file, whose recording has a name with the same beginning.
_COMPANIONS = {
    r"_events\.tsv|_intervalMarker\.csv|\.vmrk": "holds events",
    r"_channels\.tsv": "lists a recording's channels",
    r"_electrodes\.tsv|_coordsystem\.json": "lists the positions of electrodes",
    r"^participants\.tsv|_scans\.tsv|_sessions\.tsv": "lists the people or recordings of a BIDS data set",
    r"\.corrections\.json": "holds the corrections of a recording",
    r"(_eeg|_events)?\.json|\.info": "describes a recording or holds settings",
}
_WFDB = "a WFDB record, as on PhysioNet"
_TO_EDF, _TO_CSV = "Convert it to EDF.", "Export it as CSV."
# Each format has a pattern for its first bytes, the endings of its names, and the way out.
_OTHER_FORMATS: dict[str, tuple[bytes, tuple[str, ...], str]] = {
    "a BCI2000 recording": (rb"(BCI2000V|HeaderLen)=", (), "Convert it to BrainVision with BCI2000Export."),
    _WFDB: (b"", (".hea", ".atr", ".qrs"), "Convert it to EDF, as WFDB's mit2edf does."),
    "a GDF recording": (rb"GDF [12]\.", (), _TO_EDF),
    "a Neuroscan or ANT Neuro recording": (b"", (".cnt",), _TO_EDF),
    "a Curry recording": (b"", (".cdt",), _TO_EDF),
    "a Micromed recording": (rb"\* MICROMED", (".trc",), _TO_EDF),
    "a Nihon Kohden recording": (rb"EEG-\d{4}[A-Z] V", (), _TO_EDF),
    "a BIOPAC AcqKnowledge recording": (b"", (".acq",), _TO_EDF),
    "a LabChart recording": (b"", (".adicht",), _TO_EDF),
    "a TMSi Poly5 recording": (rb"POLY ?SAMPLE", (), _TO_EDF),
    "an ISHNE Holter recording": (rb"ISHNE1", (), _TO_EDF),
    "a Muse recording in the maker's own format": (b"", (".muse",), "Convert it to CSV with MusePlayer."),
    "a FIT file of a sports watch": (rb".{8}\.FIT", (), "Export its RR intervals as text."),
    "a workout file, which holds heart rates and no beats": (b"", (".tcx", ".gpx"), "Export RR intervals."),
    "an Avro file, as of an Empatica EmbracePlus": (rb"Obj\x01", (), "Convert each signal to CSV."),
    "an HDF5 file": (rb"\x89HDF", (), "Export it as text or EDF."),
    "a Parquet file": (rb"PAR1", (), _TO_CSV),
    "an SQLite database": (rb"SQLite format", (), _TO_CSV),
    "an Excel workbook or another Office file": (rb"\xd0\xcf\x11\xe0", (), "Save the sheet as CSV."),
    "a pickle of Python objects": (b"", (".pkl", ".pickle"), "Save the signal as .npy or CSV."),
    "a sound file": (rb"RIFF.{4}WAVE", (), _TO_CSV),
    "a PDF document": (rb"%PDF-", (), "Export the signal itself."),
    "JSON with a record for each sample": (rb'\s*(\{\s*"\w+"\s*:\s*)?\[\s*\{', (), _TO_CSV),
    "an XML document": (rb"(\xef\xbb\xbf)?<\?xml", (), _TO_CSV),
    "EmotiBit's raw log, with the packets of all sensors mixed": (
        rb"(\d+,\d+,\d+,[A-Z][A-Z\d%],\d+,\d+\b[^\n]*\n+){3}",
        (),
        "Split it with EmotiBit's DataParser, and give the folder.",
    ),
}
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr"}
_BAND = re.compile(r"delta|theta|alpha|beta|gamma", re.IGNORECASE)
_DELTA_TIME = re.compile(r"delta[\W_]?t(ime)?(\W.*)?|time[\W_]?delta.*", re.IGNORECASE)
_EVENT_TIME = re.compile(r"onset|latency|(start|begin)([\W_]?(s|sec|time))?", re.IGNORECASE)
_EVENT_WORDS = re.compile(
    r"onset|latency|duration|start|end|stop|trial|type|value|event|marker|trigger|stim|label|description"
    r"|stage|condition|code|response",
    re.IGNORECASE,
)
_EVENT_NAME = re.compile(r"event|marker|trigger|stim|description", re.IGNORECASE)
_OSC_ROW = re.compile(
    r"(?:[\d.:T -]*[,;\t ]\s*)?[\"']?([\w ]*/[\w/]+|[A-Za-z]\w*)[\"']?\s*[,;\t ]\s*[fid]*[\s(\[]*-?\d"
)
_OSC_EEG = re.compile(r"(^|/)(raw_?)?eeg$", re.IGNORECASE)
_HEART = re.compile(r"e[ck]g|ppg|pleth|bvp|pulse|heart|(?<![a-z])(rr|ibi|hr)(?![a-z])", re.IGNORECASE)


def is_band_power(name: str) -> bool:
    """Whether a column's name is that of a frequency band, as `lowAlpha` and `Delta_AF7` are."""
    return bool(_BAND.search(name)) and not _DELTA_TIME.fullmatch(name)


def is_companion(name: str) -> bool:
    """Whether a file's name shows that it only accompanies a recording."""
    return any(re.search(f"({ending})$", name, re.IGNORECASE) for ending in _COMPANIONS)


def refuse_companion(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a file whose name shows that it only accompanies a recording, which has one of `suffixes`."""
    for ending, what in _COMPANIONS.items():
        if found := re.search(f"({ending})$", path.name, re.IGNORECASE):
            start = path.name[: found.start()]
            beside = sorted(
                other.name
                for other in path.parent.iterdir()
                if start and other.name.startswith(start) and other.name.lower().endswith(suffixes)
                if not is_companion(other.name)
            )
            which = f" beside it: {' or '.join(beside[:3])}" if beside else " itself, or the BIDS folder."
            raise InputError(f"it {what}, and no EEG.\nGive the recording{which}")


def refuse_other_format(name: str, start: bytes, suffixes: tuple[str, ...]) -> None:
    """Refuse a format that is not read, by its name. `start` is the file's first bytes."""
    for title, (signature, endings, way_out) in _OTHER_FORMATS.items():
        if (signature and re.match(signature, start, re.DOTALL)) or name.lower().endswith(endings):
            raise _not_read(title, way_out, suffixes)


def _not_read(title: str, way_out: str, suffixes: tuple[str, ...]) -> InputError:
    return InputError(
        f"it is {title}, which this program does not read.\n{way_out} The formats are: {' '.join(suffixes)}"
    )


def refuse_headless(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a file of samples whose header is lost, or of a format that is not read."""
    if path.with_suffix(".hea").is_file():
        raise _not_read(_WFDB, _OTHER_FORMATS[_WFDB][2], suffixes)
    if header := _HEADERS.get(path.suffix.lower()):
        raise InputError(
            f"it holds only samples, and their description, {path.stem}{header}, is not beside it.\n"
            f"Put that file in the same folder. If there is none, export the recording as EDF."
        )


def refuse_other_table(names: Sequence[str]) -> None:
    """Refuse a table whose header shows that its rows are events or readings, and not samples."""
    if tuple(names[:4]) == tuple(TABLE_COLUMNS[:4]):
        raise InputError(
            "it is a table of readings that this program wrote, and holds no EEG.\n"
            "Give the recording that it was made from."
        )
    is_about_events = 2 * sum(bool(_EVENT_WORDS.search(name)) for name in names) > len(names) > 1
    if is_about_events and any(map(_EVENT_TIME.fullmatch, names)):
        raise _table_of_events(names)


def refuse_osc_log(lines: Sequence[str]) -> None:
    """Refuse a log in which the rows of other sensors have the same columns as those of the EEG."""
    kinds = Counter(found[1] for line in lines if (found := _OSC_ROW.match(line)))
    eeg = [kind for kind in kinds if _OSC_EEG.search(kind)]
    if len(kinds) > 1 and (eeg or 2 * sum(kinds[kind] for kind in kinds if "/" in kind) > len(lines)):
        keep = f"Keep only the rows of {eeg[0]}" if eeg else "Keep only the rows of the EEG"
        raise InputError(
            f"it is a log of OSC messages or the like, with rows of several kinds: {_listed(list(kinds))}.\n"
            f"{keep}, and reshape them so that each sample has a row and each electrode a column."
        )


def refuse_slow_events(names: Sequence[str]) -> None:
    """Refuse a slow table as one of events, if its header names events and no electrode."""
    if any(map(_EVENT_NAME.search, names)) and not any(map(electrode, names)):
        raise _table_of_events(names)


def no_eeg_among(names: Sequence[str]) -> InputError:
    """Return the error for a table with no column of EEG, which says what it holds instead."""
    bands = [name for name in names if is_band_power(name)]
    if len(bands) >= 2:
        return InputError(
            f"it holds band powers ({_listed(bands[:4])} and so on), and no raw EEG.\n"
            "The readings need the raw signal. Turn on raw EEG in the recording program, and record again."
        )
    if any(map(_HEART.search, names)):
        return InputError(
            f"it holds no EEG, and no signal that shows the heart's beats: {_listed(names)}.\n"
            "Give the ECG, the pulse wave or the RR intervals: a rate in beats a minute is not enough."
        )
    if any(map(_EVENT_WORDS.search, names)):
        return _table_of_events(names)
    return InputError(
        f"none of its columns holds raw EEG: {_listed(names)}.\n"
        "Export the raw signal or, if one of these is EEG, name it: --channels ELECTRODE=NAME"
    )


def _table_of_events(names: Sequence[str]) -> InputError:
    return InputError(
        f"it holds events ({_listed(names)}), and no EEG.\nGive the recording that these events belong to."
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name[:40] for name in names[:16])
