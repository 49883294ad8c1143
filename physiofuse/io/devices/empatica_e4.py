"""Empatica E4: a CSV file per signal, whose first row is the start and whose second is the rate."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from physiofuse.io.archives import Place, visible
from physiofuse.io.delimited import read_columns, recording_lines
from physiofuse.io.header import Header
from physiofuse.io.limits import check_samples
from physiofuse.io.text import DELIMITERS, decimal_mark, is_comment, split, to_number
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import Channel
from physiofuse.signals.trial import Contents, Event
from physiofuse.support.errors import PhysiofuseError, listed, shown

# By the word in a file's name: its rate, modality, channels, unit, and the factor to that unit.
_SIGNALS = {
    "EDA": (4, "eda", ("EDA",), "uS", 1.0),
    "TEMP": (4, "temp", ("TEMP",), "degC", 1.0),
    "BVP": (64, "bvp", ("BVP",), "", 1.0),
    "HR": (1, "hr", ("HR",), "bpm", 1.0),
    "ACC": (32, "acc", ("ACC_x", "ACC_y", "ACC_z"), "g", 1 / 64),
}
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d.*")
_ENDS_TOGETHER_S, _ONE_SESSION_S = 15, 600


@dataclass(frozen=True)
class _Head:
    start: float
    sfreq: float
    width: int
    header: Header


def is_folder(folder: Place) -> bool:
    return any(_word(file) in _SIGNALS for file in _files(folder))


def read_folder(folder: Place, encoding: str | None = None) -> Contents:
    """All signals from the earliest start. One that starts later or ends early is missing there, as NaN."""
    parts: dict[str, Contents] = {}
    notes, tags = [], []
    for file in _files(folder):
        if (word := _word(file)) not in (*_SIGNALS, "TAGS"):
            continue
        lines, found = recording_lines(file, encoding)
        if word == "TAGS":
            tags += _tags(file, lines)
        elif word in parts:
            raise PhysiofuseError(f"{shown(folder)} has several {word} files. Give a folder with one recording.")
        elif len(_rows(lines, 3)) < 3:
            notes.append(f"left out {file.name}: it holds no samples")
        elif (part := read_file(file, lines, found)) is None:
            raise PhysiofuseError(
                f"{shown(file)} does not open with a start time and a rate, as Empatica's files do. "
                "Export it again, or give the file by itself."
            )
        else:
            parts[word] = part
    if not parts:
        raise PhysiofuseError(f"{shown(folder)} holds no samples in {listed(_SIGNALS)}. Export it again.")
    start = min(part.start_time or 0 for part in parts.values())
    channels = []
    for word, part in parts.items():
        if (late := (part.start_time or 0) - start) > _ONE_SESSION_S:
            raise PhysiofuseError(
                f"In {shown(folder)}, {word} starts {late:.0f} s after another signal. Give the files of one recording."
            )
        channels += [_padded(channel, late, 0) for channel in part.channels]
        notes += part.notes
    end = max(len(channel.samples) / channel.sfreq for channel in channels)
    lacking = [end - len(channel.samples) / channel.sfreq for channel in channels]
    channels = [_padded(c, 0, s) if s > _ENDS_TOGETHER_S else c for c, s in zip(channels, lacking, strict=True)]
    return Contents(channels, notes, start, [Event(tag - start, 0.0, "tag") for tag in tags])


def read_file(path: Place, lines: list[str], notes: Sequence[str]) -> Contents | None:
    """One signal, or None if this is no file of an E4."""
    if (head := _head(path, lines)) is None:
        if _word(path) in ("IBI", "TAGS") and any(_moment(row[0]) for _, row, _ in _rows(lines, 1) if row):
            raise PhysiofuseError(f"{shown(path)} lists events, not samples. Give the E4's folder, or its BVP.csv.")
        return None
    word = _word(path)
    if word not in _SIGNALS or len(_SIGNALS[word][2]) != head.width:
        fitting = [name for name, about in _SIGNALS.items() if (about[0], len(about[2])) == (head.sfreq, head.width)]
        word = fitting[0] if len(fitting) == 1 else ""
    unnamed = (0, None, tuple(f"ch{number + 1}" for number in range(head.width)), "", 1.0)
    _, kind, names, unit, factor = _SIGNALS.get(word, unnamed)
    columns = read_columns(path, lines, replace(head.header, names=list(names)))
    check_samples(path, columns.size)
    channels = [Channel(name, row * factor, head.sfreq, unit, kind) for name, row in zip(names, columns, strict=True)]
    return Contents(channels, notes, head.start)


def _files(folder: Place) -> list[Place]:
    return [file for file in visible(folder) if file.suffix.lower() == ".csv" and file.is_file()]


def _word(file: Place) -> str:
    """`EDA` for `EDA.csv` and for `p01_eda.csv`."""
    words = set(re.findall("[A-Z]+", file.stem.upper())) & {*_SIGNALS, "IBI", "TAGS"}
    return words.pop() if len(words) == 1 else ""


def _rows(lines: list[str], count: int) -> list[tuple[int, list[str], str]]:
    """The number, cells and delimiter of the first lines that hold anything."""
    filled = [(n, line) for n, line in enumerate(lines[:50]) if line.strip(DELIMITERS + ' "') and not is_comment(line)]
    first = filled[0][1] if filled else ""
    one_column = re.fullmatch(r'\s*"?\d+,\d{1,6}"?\s*', first)  # with a decimal comma
    delimiter = next((mark for mark in DELIMITERS if mark in first and not (mark == "," and one_column)), ";")
    return [(n, list(filter(None, split(line, delimiter))), delimiter) for n, line in filled[:count]]


def _head(path: Place, lines: list[str]) -> _Head | None:
    rows = _rows(lines, 40)
    if len(rows) < 2 or not rows[0][1] or len(set(rows[0][1])) > 1 or len(set(rows[1][1])) != 1:
        return None
    (_, starts, delimiter), (second, rates, _) = rows[:2]
    mark = decimal_mark((cell for _, cells, _ in rows for cell in cells), delimiter)
    try:
        sfreq = float(rates[0].replace(",", "."))
    except ValueError:
        return None
    if not 0 < sfreq <= 1024 or len(starts) != len(rates):
        return None
    if (start := _moment(starts[0])) is None:
        if _DATE.fullmatch(starts[0]):
            raise PhysiofuseError(
                f"{shown(path)}: the start {starts[0]!r} has been rewritten, as spreadsheets do. "
                "Use the file as it was exported, or write it as 2013-02-20 17:55:19."
            )
        return None
    return _Head(start, sfreq, len(starts), Header(second + 1, delimiter, [], [], "", mark))


def _moment(cell: str) -> float | None:
    with suppress(ValueError):
        return unix_time(to_number(cell, decimal_mark([cell], ";")))
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _tags(path: Place, lines: list[str]) -> list[float]:
    tags = []
    for number, line in enumerate(lines, start=1):
        if (cell := line.strip(DELIMITERS + ' "')) and not is_comment(line):
            if (moment := _moment(cell)) is None:
                raise PhysiofuseError(f"{shown(path)}, line {number}: {cell[:40]!r} is no time. Correct or remove it.")
            tags.append(moment)
    return tags


def _padded(channel: Channel, before_s: float, after_s: float) -> Channel:
    widths = round(before_s * channel.sfreq), round(after_s * channel.sfreq)
    return replace(channel, samples=np.pad(channel.samples, widths, constant_values=np.nan))
