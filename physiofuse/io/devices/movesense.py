"""A Movesense's ECG, as its logging apps save it: a line that starts with `ECG`, then `Timestamp,Sample` in counts."""

import re
from dataclasses import replace

from physiofuse.io.delimited import Timing, read_delimited
from physiofuse.io.header import header_like
from physiofuse.io.stream import Text
from physiofuse.signals.channels import modality_of
from physiofuse.signals.contents import Contents
from physiofuse.signals.units import COUNTS

_RATES = (125, 128, 200, 250, 256, 500, 512)


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """The recording in `text`, or None if the file is not a Movesense's."""
    header = header_like(text, lambda cells: {"timestamp", "sample"} <= set(map(str.lower, cells)))
    if header is None or not re.search(r"\bECG\b", header.preamble):
        return None
    if len(header.names) > 3 or any(map(modality_of, header.names)):  # beside signals, Sample counts the rows
        return None
    names = ["ECG" if name.lower() == "sample" else name for name in header.names]
    header = replace(header, names=names, units=[COUNTS if name == "ECG" else "" for name in names])
    return replace(read_delimited(text, sfreq, header, Timing(usual=_RATES)), device="Movesense")
