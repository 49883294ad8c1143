"""The OpenBCI GUI's text: `%` lines, then the sample's index and the EXG channels in uV. Before v5 it has no header.

BrainFlow's own file, which the GUI writes beside that, has neither. Its number of columns tells the board.
"""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from physiofuse.io.delimited import Timing, read_delimited
from physiofuse.io.header import Header, read_header, without_header
from physiofuse.io.stream import Text
from physiofuse.io.text import is_comment, split
from physiofuse.signals.channels import IGNORE, Channel
from physiofuse.signals.contents import Contents

_NOTE = "an OpenBCI export does not say what its EXG channels hold: taken as EEG unless set otherwise"
# By BrainFlow's number of columns: the EXG channels, which three axes follow. Ganglion, Cyton, and Cyton with Daisy.
_BOARDS = {15: 4, 24: 8, 32: 16}
_COUNT = re.compile(r"\d{1,5}([.,]0*)?|\d[.,]\d+[eE]\+0[0-4]")
_UNIX_S = re.compile(r"1\d{9}[.,]\d+|1[.,]\d+[eE]\+?0?9")  # NumPy saves with exponents
_RATES = (125, 200, 250, 500, 1000, 1600)


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    """The recording in `text`, or None if the file is not OpenBCI's or BrainFlow's."""
    bare = without_header(text, least=5)
    if not any("OpenBCI" in line and is_comment(line) for _, line in text.filled[:10]):
        header = _brainflow_header(text, bare) if bare else None
    elif bare and "EXG Channel" not in bare.preamble:
        header = _header_before_v5(text, bare)
    else:
        header = read_header(text.path, text.head)
    return _read(text, header, sfreq) if header else None


def _first_rows(text: Text, header: Header) -> list[list[str]]:
    """Those among the first rows that have all their cells."""
    rows = (split(line, header.delimiter) for number, line in text.filled[:120] if number >= header.first)
    return [row[: len(header.names)] for row in islice(rows, 9) if len(row) >= len(header.names)]


def _brainflow_header(text: Text, bare: Header) -> Header | None:
    """Names for rows that mostly start with a counter, and end in a Unix time and a marker."""
    rows, width = _first_rows(text, bare), len(bare.names)
    fitting = [row for row in rows if _COUNT.fullmatch(row[0]) and _UNIX_S.fullmatch(row[-2])]
    is_named = "brainflow" in text.path.name.lower()
    if 2 * len(fitting) <= len(rows):
        if not is_named:
            return None
        raise text.error(
            "it is named like BrainFlow's file, but its rows do not end in a Unix time and a marker. "
            "Use the file as it was written, or put a header above it that names the channels."
        )
    if width not in _BOARDS:
        if not is_named:
            return None
        raise text.error(
            f"it is BrainFlow's file of a board with {width} columns, which is no Cyton or Ganglion. "
            "Put a header above it that names the channels, with Timestamp over the last column but one."
        )
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(_BOARDS[width]))]
    names += [f"Accel Channel {axis}" for axis in range(3)]
    names += ["Other"] * (width - len(names) - 2)
    return replace(bare, names=[*names, "Timestamp", "Marker"])


def _header_before_v5(text: Text, bare: Header) -> Header:
    """The index, the EXG channels and any other sensors. Later versions add a time of day, and then a Unix time."""
    rows, width = _first_rows(text, bare), len(bare.names)
    stamps = [n for n in range(width) if any(":" in row[n] or re.match(r"\d{13}", row[n]) for row in rows)]
    plain = min(stamps, default=width)
    stated = re.search(r"Number of channels\D*(\d+)", bare.preamble)
    count = int(stated[1]) if stated else max((size for size in (4, 8, 16) if size < plain), default=0)
    if not 0 < count < plain:
        raise text.error("its % lines state more channels than its rows have. Correct them, or export it again.")
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count))]
    if plain - count >= 4 and "Accel" in bare.preamble:
        names += [f"Accel Channel {axis}" for axis in range(3)]
    names += ["Other"] * (width - len(names))
    if stamps:
        names[stamps[-1]] = "Timestamp"
    return replace(bare, names=names)


def _read(text: Text, header: Header, sfreq: float | None) -> Contents:
    if header.names[-3:] == ["Timestamp", "Other", "Timestamp (Formatted)"]:  # version 5 has no name for the markers
        header = replace(header, names=[*header.names[:-2], "Marker", header.names[-1]])
    exg = [name.startswith("EXG") for name in header.names]
    number, line = next((number, line) for number, line in text.filled if number >= header.first)
    first_row = (cell for cell, is_exg in zip(split(line, header.delimiter), exg, strict=False) if is_exg)
    if any(exg) and all(re.fullmatch(r"-?0([.,]0*)?", cell) for cell in first_row):
        header = replace(header, first=number + 1)
        text.notes.append(f"line {number + 1} is the row of zeros that the board starts with, and was left out")
    usual_units = {"exg": "uV", "accel": "g"}
    units = [
        usual_units.get(name.partition(" ")[0].lower(), unit)
        for name, unit in zip(header.names, header.units, strict=True)
    ]
    timing = Timing(usual=_RATES, counter=0 if header.names[0].lower() == "sample index" else None, bursts=True)
    found = read_delimited(text, sfreq, replace(header, units=units), timing)
    channels = [
        replace(c, kind="eeg" if c.name.startswith("EXG") else IGNORE if c.name == "Other" else c.kind)
        for c in found.channels
    ]
    return replace(found, channels=_with_motion_held(channels), notes=[*found.notes, _NOTE], device="OpenBCI")


def _with_motion_held(channels: list[Channel]) -> list[Channel]:
    """The accelerometer fills about every tenth row. Three zeros mean no sample, and get the sample before them."""
    axes = [channel for channel in channels if channel.name.lower().startswith("accel") and len(channel.samples)]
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
