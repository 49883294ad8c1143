"""A rating over time, from a table of times and values such as a joystick's log."""

from pathlib import Path

import numpy as np

from physiofuse.io.header import TIME, read_header
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.recording import existing
from physiofuse.io.stream import Text
from physiofuse.io.table import column_key
from physiofuse.io.timestamps import TIME_UNITS
from physiofuse.signals.trial import Signal

_SFREQ = 20


def read_trace(path: Path, name: str, encoding: str | None) -> Signal:
    """The column `name`, or the only one beside the time. Times are seconds unless the header says otherwise."""
    text = Text(existing(path), encoding)
    header = read_header(path, text.head)
    times = [n for n, title in enumerate(header.names) if TIME.fullmatch(title.lower().replace("_", " "))][:1]
    others = [n for n, title in enumerate(header.names) if title and n not in times]
    columns = [n for n in others if column_key(header.names[n]) == column_key(name)] or others
    if not times or len(columns) != 1:
        raise text.error(f"a trace of ratings needs the columns time and {name}. Add or rename them.")
    body = read_body(text, header, times=times, only=[*times, *columns])
    seconds = body.times(times[0]) * TIME_UNITS.get(header.units[times[0]].lower(), 1.0)
    if (np.diff(seconds) < 0).any() or seconds[-1] > 1e6:
        raise text.error("its times must rise, and count from the start of the recording. Correct them.")
    return held(seconds, body.column(columns[0]), name)


def held(seconds: np.ndarray, values: np.ndarray, name: str) -> Signal:
    """Each value holds until the next, and the last for a usual step. There is none before the first."""
    end = seconds[-1] + np.median(np.diff(seconds))
    count = max(1, round(end * _SFREQ))
    check_samples(name, count)
    rows = np.searchsorted(seconds, (np.arange(count) + 0.5) / _SFREQ, "right") - 1
    return Signal(np.where(rows < 0, np.nan, values[rows]), _SFREQ, (name,))
