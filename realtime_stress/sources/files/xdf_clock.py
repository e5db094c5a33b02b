"""Puts the streams of an XDF file on the recorder's clock."""

import io
import logging
import struct

import numpy as np

from realtime_stress.sources.files.xdf_chunks import MAGIC, Tag
from realtime_stress.stream import Floats

_HEADER = (
    b"<info><name>stamps</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    b"<channel_format>int8</channel_format></info>"
)
_LONGEST_S = 1e12

# What pyxdf says about the small file below would only puzzle the user.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def clock_corrections(stamps: Floats, offsets: Floats) -> Floats:
    """What to add to each of a stream's stamps. `offsets` has a time and a value in each row.

    pyxdf fits the offsets robustly and finds resets of the clock, but loads a file whole. So it is given a
    small one that holds nothing but these stamps and offsets.
    """
    corrections = np.zeros(len(stamps))
    usable = np.abs(stamps) < _LONGEST_S
    offsets = offsets[(np.abs(offsets) < _LONGEST_S).all(axis=1)]
    if not (len(offsets) and usable.any()):
        return corrections

    import pyxdf

    samples = np.zeros(usable.sum(), [("stamp_bytes", "u1"), ("stamp", "<f8"), ("value", "i1")])
    samples["stamp_bytes"], samples["stamp"] = 8, stamps[usable]
    chunks = [
        (Tag.STREAM_HEADER, _HEADER),
        (Tag.SAMPLES, struct.pack("<BQ", 8, len(samples)) + samples.tobytes()),
        *((Tag.CLOCK_OFFSET, offset.tobytes()) for offset in offsets.astype("<f8")),
    ]
    file = MAGIC + b"".join(struct.pack("<BQHI", 8, len(body) + 6, tag, 1) + body for tag, body in chunks)
    with np.errstate(all="ignore"):
        (stream,), _ = pyxdf.load_xdf(io.BytesIO(file), dejitter_timestamps=False)
    corrections[usable] = np.nan_to_num(stream["time_stamps"] - stamps[usable], posinf=0, neginf=0)
    return corrections
