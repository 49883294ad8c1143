"""Empatica E4: a CSV file per signal, whose first row is the start and whose second is the rate."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from physiofuse.io import beat_lists
from physiofuse.io.archives import Place, visible
from physiofuse.io.header import Header, below
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import DELIMITERS, decimal_mark, is_comment, read_lines, split, to_number
from physiofuse.io.timestamps import moment, unix_time
from physiofuse.signals.channels import Channel
from physiofuse.signals.contents import Contents, Event, from_one_start
from physiofuse.support.errors import PhysiofuseError, listed, shown

# By the word in a file's name: its rate, modality, channels, unit, and the factor to that unit.
_SIGNALS = {
    "EDA": (4, "eda", ("EDA",), "uS", 1.0),
    "TEMP": (4, "temp", ("TEMP",), "degC", 1.0),
    "BVP": (64, "bvp", ("BVP",), "", 1.0),
    "HR": (1, "hr", ("HR",), "bpm", 1.0),
    "ACC": (32, "acc", ("ACC_x", "ACC_y", "ACC_z"), "g", 1 / 64),
}
_SPELLINGS = {"GSR": "EDA", "TEMPERATURE": "TEMP"}
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d.*")
_ONE_SESSION_S = 600


@dataclass(frozen=True)
class _Head:
    start: float
    sfreq: float
    width: int
    header: Header


def is_folder(folder: Place) -> bool:
    """A file that stands alone is read by its content."""
    files = _files(folder)
    return len(files) > 1 and any(_word(file) in _SIGNALS for file in files)


def read_folder(folder: Place, encoding: str | None = None) -> Contents:
    """All signals from the earliest start. One that starts later or ends early is missing there, as NaN."""
    parts: dict[str, Contents] = {}
    notes, tags = [], []
    for file in _files(folder):
        word = _word(file)
        if word not in (*_SIGNALS, "TAGS"):
            if not word:
                notes.append(f"left out {file.name}: its name holds none of {listed(_SIGNALS)}")
            continue
        text = Text(file, encoding)
        if word == "TAGS":
            tags += _tags(file, read_lines(file, encoding)[0])
        elif word in parts:
            raise PhysiofuseError(f"{shown(folder)} has several {word} files. Give a folder with one recording.")
        elif len(_rows(text.head, 3)) < 3:
            notes.append(f"left out {file.name}: it holds no samples")
        elif (part := read_text(text)) is None:
            raise PhysiofuseError(
                f"{shown(file)} does not open with a start time and a rate, as Empatica's files do. "
                "Export it again, or give the file by itself."
            )
        else:
            parts[word] = part
    if not parts:
        raise PhysiofuseError(f"{shown(folder)} holds no samples in {listed(_SIGNALS)}. Export it again.")
    earliest = min(part.start_time or 0 for part in parts.values())
    for word, part in parts.items():
        late = (part.start_time or 0) - earliest
        if late > _ONE_SESSION_S:
            raise PhysiofuseError(
                f"In {shown(folder)}, {word} starts {late:.0f} s after another signal. Give the files of one recording."
            )
        notes += part.notes
    channels, start = from_one_start(
        [(each, part.start_time or 0) for part in parts.values() for each in part.channels]
    )
    events = [Event(tag - start, 0.0, "tag") for tag in tags]
    return Contents(channels, notes, start, events, "Empatica E4", start_has_zone=True)


def read_text(text: Text) -> Contents | None:
    """One signal."""
    path, word = text.path, _word(text.path)
    head = _head(path, text.head)
    if head is None:
        beats = _beat_intervals(text)
        if beats:
            return beats
        if word in ("IBI", "TAGS") and any(_moment(row[0]) for _, row, _ in _rows(text.head, 1) if row):
            raise PhysiofuseError(f"{shown(path)} lists events, not samples. Give the E4's folder, or its BVP.csv.")
        return None
    fitting = [name for name, about in _SIGNALS.items() if (about[0], len(about[2])) == (head.sfreq, head.width)]
    named = word in _SIGNALS and len(_SIGNALS[word][2]) == head.width
    if named and fitting and word not in fitting:  # a word among others may be the study's
        named = path.name.upper().partition(".")[0].endswith(word)
    word = word if named else fitting[0] if len(fitting) == 1 else ""
    unnamed = (0, None, tuple(f"ch{number + 1}" for number in range(head.width)), "", 1.0)
    _, kind, names, unit, factor = _SIGNALS.get(word, unnamed)
    body = read_body(text, replace(head.header, names=list(names)))
    channels = [Channel(name, body.column(n) * factor, head.sfreq, unit, kind) for n, name in enumerate(names)]
    return Contents(channels, text.notes, head.start, device="Empatica E4", start_has_zone=True)


def _beat_intervals(text: Text) -> Contents | None:
    """IBI.csv: the start and `IBI`, then the time and length of each interval that the device trusted."""
    rows = _rows(text.head, 1)
    if not rows or len(rows[0][1]) != 2 or rows[0][1][1] != "IBI" or (start := _moment(rows[0][1][0])) is None:
        return None
    body = read_body(text, below(text, rows[0][0] + 1, ["time", "IBI"], rows[0][2]), times=[0])
    if body.count < 2 or (intervals := beat_lists.in_seconds(body.column(1))) is None:
        raise text.error("it lists fewer than two beat intervals. Give the E4's folder, or its BVP.csv.")
    rate = beat_lists.heart_rate(text.path, "IBI", intervals, body.times(0))
    return Contents([rate], text.notes, start, device="Empatica E4", start_has_zone=True)


def _files(folder: Place) -> list[Place]:
    return [file for file in visible(folder) if file.name.lower().endswith((".csv", ".csv.gz")) and file.is_file()]


def _word(file: Place) -> str:
    """`EDA` for `EDA.csv`, `p01_gsr.csv`, `hr_study_eda.csv` and `subjAEDA.csv`."""
    stem, known = file.name.partition(".csv")[0], (*_SIGNALS, "IBI", "TAGS")
    words = [_SPELLINGS.get(word, word) for word in re.findall("[A-Z]+", stem.upper())]
    return next((word for word in reversed(words) if word in known), next(filter(stem.endswith, known), ""))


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
    start = _moment(starts[0])
    if start is None:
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
    return moment(cell)


def _tags(path: Place, lines: list[str]) -> list[float]:
    tags = []
    for number, line in enumerate(lines, start=1):
        cell = line.strip(DELIMITERS + ' "')
        if cell and not is_comment(line):
            pressed = _moment(cell)
            if pressed is None:
                raise PhysiofuseError(f"{shown(path)}, line {number}: {cell[:40]!r} is no time. Correct or remove it.")
            tags.append(pressed)
    return tags
