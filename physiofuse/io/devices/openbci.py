"""The OpenBCI GUI's text: `%` lines, then the sample's index and the EXG channels in uV. Before v5 it has no header.

BrainFlow's own file, which the GUI writes beside that, has neither. Its number of columns tells the board.
"""

import re
from dataclasses import replace

import numpy as np

from physiofuse.io.clock import counted_clock
from physiofuse.io.delimited import Timing, read_delimited
from physiofuse.io.header import Header, below, read_header
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import is_comment, split
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, Channel
from physiofuse.signals.contents import Contents

_NOTE = "an OpenBCI export does not say what its EXG channels hold: taken as EEG unless set otherwise"
# By BrainFlow's number of columns: the EXG channels, which three axes follow. Ganglion, Cyton, and Cyton with Daisy.
_BOARDS = {15: 4, 24: 8, 32: 16}
_RATES = (125, 200, 250, 500, 1000, 1600)


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """The recording in `text`, or None if the file is not OpenBCI's or BrainFlow's."""
    if not any("OpenBCI" in line and is_comment(line) for _, line in text.filled[:10]):
        header = _brainflow_header(text)
        return _with_header(text, header, sfreq) if header else None
    rows = [(number, line) for number, line in text.filled if not is_comment(line)]
    if not rows or (re.match(r'\s*"?\d', rows[0][1]) and "EXG Channel" not in "".join(text.head[: rows[0][0]])):
        return _without_header(text, rows, sfreq)
    return _with_header(text, read_header(text.path, text.head), sfreq)


def _brainflow_header(text: Text) -> Header | None:
    """Names for rows that start with a counter, and end in a Unix time and a marker."""
    delimiter = below(text, 0, ["", ""]).delimiter
    rows = [list(filter(None, split(line, delimiter))) for _, line in text.filled[:5]]
    if not rows or not all(
        len(row) > 4 and re.fullmatch(r"\d{1,5}([.,]0*)?", row[0]) and re.fullmatch(r"1\d{9}[.,]\d+", row[-2])
        for row in rows
    ):
        return None
    width = len(rows[0])
    if width not in _BOARDS:
        if "brainflow" not in text.path.name.lower():
            return None
        raise text.error(
            f"it is BrainFlow's file of a board with {width} columns, which is no Cyton or Ganglion. "
            "Put a header above it that names the channels, with Timestamp over the last column but one."
        )
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(_BOARDS[width]))]
    names += [f"Accel Channel {axis}" for axis in range(3)]
    return below(text, 0, [*names, *["Other"] * (width - len(names) - 2), "Timestamp", "Marker"], delimiter)


def _with_header(text: Text, header: Header, sfreq: float | None) -> Contents:
    exg = [name.startswith("EXG") for name in header.names]
    number, line = next((number, line) for number, line in text.filled if number >= header.first)
    first_row = (cell for cell, is_exg in zip(split(line, header.delimiter), exg, strict=False) if is_exg)
    if any(exg) and all(re.fullmatch(r"-?0([.,]0*)?", cell) for cell in first_row):
        header = replace(header, first=number + 1)
        text.notes.append(f"line {number + 1} is the row of zeros that the board starts with, and was left out")
    usual_units = {"EXG": "uV", "Accel": "g"}
    units = [
        usual_units.get(name.partition(" ")[0], unit) for name, unit in zip(header.names, header.units, strict=True)
    ]
    timing = Timing(usual=_RATES, counter=0 if header.names[0] == "Sample Index" else None, bursts=True)
    found = read_delimited(text, sfreq, replace(header, units=units), timing)
    channels = [
        replace(c, kind="eeg" if c.name.startswith("EXG") else IGNORE if c.name == "Other" else c.kind)
        for c in found.channels
    ]
    return replace(found, channels=_with_motion_held(channels), notes=[*found.notes, _NOTE], device="OpenBCI")


def _with_motion_held(channels: list[Channel]) -> list[Channel]:
    """The accelerometer fills about every tenth row. Three zeros mean no sample, and get the sample before them."""
    axes = [channel for channel in channels if channel.name.startswith("Accel") and len(channel.samples)]
    if len(axes) != 3 or len({len(axis.samples) for axis in axes}) > 1:
        return channels
    is_sample = np.any([axis.samples != 0 for axis in axes], axis=0)
    if is_sample.all() or not is_sample.any():
        return channels
    is_known = is_sample & np.isfinite(axes[0].samples)
    rows = np.arange(len(is_sample))
    rows = np.where(is_sample, rows, np.maximum.accumulate(np.where(is_known, rows, is_known.argmax())))
    held = {axis.name: replace(axis, samples=axis.samples[rows]) for axis in axes}
    return [held.get(channel.name, channel) for channel in channels]


def _without_header(text: Text, rows: list[tuple[int, str]], sfreq: float | None) -> Contents:
    header = below(text, rows[0][0] if rows else 0, ["", ""])
    cells = [cell for cell in split(rows[min(1, len(rows) - 1)][1], header.delimiter) if cell] if rows else []
    plain = next((n for n, cell in enumerate(cells) if ":" in cell or re.match(r"\d{13}", cell)), len(cells))
    stated = re.search(r"Number of channels\D*(\d+)", header.preamble)
    count = int(stated[1]) if stated else max((size for size in (4, 8, 16) if size < plain), default=0)
    try:
        rate = sfreq or next(iter(header.stated_rates()), None)
    except ValueError:
        rate = None
    if not rate or not 0 < count < plain:
        raise text.error(
            "its % lines give no rate, or more channels than its rows have. Export it again, or give sfreq."
        )
    motion = [f"Accel Channel {n}" for n in range(3)] * (plain - count >= 4 and "Accel" in header.preamble)
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), *motion]
    names += [f"column {n + 1}" for n in range(len(names), len(cells))]
    body = read_body(text, below(text, header.first, names, header.delimiter), times=range(plain, len(cells)) or [0])
    if body.count and not any(body.column(n)[0] for n in range(1, count + 1)):
        text.notes.append(f"line {body.line(0)} is the row of zeros that the board starts with, and was left out")
        body = body.without(np.arange(1))
    if body.count < 2:
        raise text.error("it has fewer than two samples. Check that it is the right file.")
    clock, channels = counted_clock(body.column(0), rate), []
    for place, name in enumerate(names[:plain]):
        kind, unit = ("eeg", "uV") if name.startswith("EXG") else ("acc", "g") if name in motion else (IGNORE, "")
        channels.append(Channel(name, clock.place(body.column(place)), rate, unit, kind))
    start = unix_time(body.numbers[len(names) - 1][0] / 1e3) if len(names) - 1 in body.numbers else None
    notes = [*text.notes, *clock.notes, _NOTE]
    return Contents(_with_motion_held(channels), notes, start, device="OpenBCI", start_has_zone=True)
