"""Bitbrain: a CSV file for each signal. Blocks of rows share a stamp, in microseconds of the computer's uptime."""

import json
from contextlib import suppress
from dataclasses import replace

from physiofuse.io.delimited import Timing, read_delimited
from physiofuse.io.header import header_like
from physiofuse.io.stream import Text
from physiofuse.io.table import read_table
from physiofuse.io.text import read_lines
from physiofuse.signals.channels import IGNORE
from physiofuse.signals.contents import Contents
from physiofuse.support.errors import PhysiofuseError

_LEADING = ["timestamp", "sequence", "battery", "flags"]


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """The recording in `text`, or None if the file is not Bitbrain's."""
    header = header_like(text, lambda cells: [cell.lower() for cell in cells[:4]] == _LEADING)
    if header is None:
        return None
    units = ["us", *("uV" if name.upper().startswith("EEG") else "" for name in header.names[1:])]
    timing = Timing(_stated_rate(text), usual=(32, 256), counter=_LEADING.index("sequence"), bursts=True)
    found = read_delimited(text, sfreq, replace(header, units=units), timing)
    channels = [replace(each, kind=IGNORE) if _is_state(each.name) else each for each in found.channels]
    is_unix = found.start_time is not None and found.start_time > 1e9
    return replace(found, channels=channels, start_time=found.start_time if is_unix else None, device="Bitbrain")


def _is_state(name: str) -> bool:
    return name.lower() in _LEADING or "impedance" in name.lower()


def _stated_rate(text: Text) -> float | None:
    """From the signalsInfo files beside it."""
    folder = text.path.parent
    with suppress(PhysiofuseError, OSError, ValueError, LookupError, TypeError, StopIteration):
        signals = json.loads("\n".join(read_lines(folder / "signalsInfo.json")[0]))["signals"]
        return next(float(signal["sampling_rate"]) for signal in signals if signal["filename"] == text.path.name)
    with suppress(PhysiofuseError, ValueError, StopIteration):
        rows = read_table(folder / "signalsInfo.csv", ["signal", "samplingrate"]).rows
        return next(float(row["samplingrate"]) for row in rows if row["signal"] == text.path.stem)
    return None
