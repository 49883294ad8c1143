"""Recordings in delimited text: a column per channel, and a row per sample."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from physiofuse.channels import IGNORE, Channel
from physiofuse.errors import PhysiofuseError, first_line, shown
from physiofuse.io.limits import check_samples, check_size
from physiofuse.io.text import DELIMITERS, clean, decimal_mark, is_comment, read_lines, split, to_number
from physiofuse.io.timestamps import TIME_UNITS, Clock, guess_unit, read_clock
from physiofuse.units import UNKNOWN, parse_unit

_MAX_BYTES = 500_000_000
_PREAMBLE = 500
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "."}
_TIME = re.compile(r"t|(\w+ )?(time ?stamps?|times?)|daqtime|datetime|date time|elapsed|zeit|" + "|".join(TIME_UNITS))
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\bs?freq\b|\bfs\b)[^\w\n]*(?:hz[^\w\n]*)?(\d[\d.,]*\d|\d) ?(khz)?", re.I
)
_VALUE = re.compile(r"[+\-\u2212]?[\d.,]*\d[\d.,:/' T+\-]*(?:[eE][+-]?\d+|Z)?")


@dataclass(frozen=True)
class _Shape:
    """Where the samples start, and what the rows above them say."""

    first: int
    delimiter: str
    names: list[str]
    units: list[str]
    preamble: str


def read_delimited(path: Path, sfreq: float | None, encoding: str | None) -> tuple[list[Channel], list[str]]:
    """The channels, and notes. The rate is `sfreq`, or else one stated above the header, or the time column's."""
    check_size(path, _MAX_BYTES, "a text recording")
    lines, notes = read_lines(path, encoding)
    shape = _find_shape(path, lines)
    table = _read_body(path, lines, shape)
    timed = (n for n, name in enumerate(shape.names) if _TIME.fullmatch(name.lower().replace("_", " ")))
    time = next(timed, None)
    table = _drop_empty_rows(table, time, notes)
    if len(table) < 2:
        raise PhysiofuseError(f"{shown(path)} has fewer than two samples. Check that it is the right file.")

    stated = _STATED_RATE.search(shape.preamble)
    if stated and not sfreq:
        sfreq, time = _stated_rate(path, stated), None
    clock = _clock(path, table, shape, time, sfreq, notes)
    check_samples(path, (int(clock.positions[-1]) + 1) * len(shape.names))

    from_openbci = "OpenBCI" in shape.preamble
    if from_openbci:
        notes.append("an OpenBCI export does not say what its EXG channels hold: taken as EEG unless set otherwise")
    channels = []
    for number, (name, unit) in enumerate(zip(shape.names, shape.units, strict=True)):
        samples = np.full(clock.positions[-1] + 1, np.nan, np.float32)
        values = None if number == time else _numbers(path, table[number], name, shape)
        if values is not None:
            samples[clock.positions] = values
        channel = Channel(name, samples, clock.sfreq, unit, IGNORE if values is None else None)
        if from_openbci and name.startswith("EXG"):
            channel = replace(channel, unit="uV", kind="eeg")
        if number != time and name:
            channels.append(channel)
    return channels, notes


def _is_samples(cells: list[str]) -> bool:
    values = sum(bool(_VALUE.fullmatch(cell)) or cell.lower() == "nan" for cell in cells)
    return values > 0 and values >= sum(cell.lower() not in _MISSING for cell in cells) / 2


def _find_shape(path: Path, lines: list[str]) -> _Shape:
    filled = [(n, line) for n, line in enumerate(lines[: 2 * _PREAMBLE]) if line.strip(DELIMITERS + ' "\xa0')]
    rows = [(n, line) for n, line in filled if not is_comment(line)]
    tail = [line.strip() for _, line in rows[-20:]]
    delimiter = next((mark for mark in DELIMITERS + " " if 2 * sum(mark in line for line in tail) > len(tail)), "\t")
    titles = [line for _, line in rows[:_PREAMBLE] if not _is_samples(split(line, delimiter))]
    one_number = all(re.fullmatch(r"[+-]?\d+(,\d+([eE].*)?)?", line) for line in tail[-3:])
    if delimiter == "," and titles and not any("," in line for line in titles) and one_number:
        delimiter = ";"  # one column, with decimal commas
    elif delimiter == "," and titles and "," not in titles[-1] and " " in tail[-1]:
        delimiter = " "
    elif not any(delimiter in line for line in tail):
        delimiter = next((mark for mark in DELIMITERS if titles and mark in titles[-1]), ";")

    cells = [split(line, delimiter) for _, line in rows[:_PREAMBLE]]
    numeric = [_is_samples(row) for row in cells]
    # A row of metadata such as "Subject;12" can look like samples, but is not followed by more of them.
    start = next((n for n in range(len(cells)) if all(numeric[n : n + 8]) and not _is_title(cells[n:])), None)
    if start is None:
        start = next((n for n in range(len(cells)) if all(numeric[n : n + 2])), None)
    if start is None:
        raise PhysiofuseError(f"{shown(path)} has no rows of numbers. A recording has a column for each channel.")
    # A damaged first row must not be taken for the header. As a row of samples, it gets an error with its line.
    alike = [row for row in cells[:start] if len(row) == len(cells[start])]
    if titles_at := [n for n, row in enumerate(alike) if not any(map(_VALUE.fullmatch, row))]:
        start -= len(alike) - 1 - titles_at[-1] if cells[start - 1] == alike[-1] else 0
    width = max(len(row) for row in cells[start : start + 20])
    used = max(max((k + 1 for k, cell in enumerate(row) if cell), default=0) for row in cells[start : start + 20])
    above = [split(line.lstrip(" #%/"), delimiter) for n, line in filled if n < rows[start][0]]
    plain = [row for row in cells[:start] if len(row) >= used - 1 and (used == 1 or len(list(filter(None, row))) > 1)]
    headers = plain or [row for row in above if len(row) >= used and "=" not in row[0]] or cells[:start]
    if not headers and cells[start] == [str(n) for n in range(width)] and width > 1:
        start += 1  # pandas' default column numbers

    units: list[str] = []
    if len(headers) > 1 and all(_as_unit(cell) is not None for cell in headers[-1]):
        units = [_as_unit(cell) or "" for cell in headers.pop()]
    titled = headers[-1] if headers else [f"ch{n + 1}" for n in range(width)]
    if len(titled) < used:
        raise PhysiofuseError(
            f"{shown(path)}, line {rows[start][0] + 1}: {used} cells stand under {len(titled)} headers. Name every "
            "column, and use semicolons or tabs between numbers that have decimal commas."
        )
    named = [_name_and_unit(title) for title in titled]
    units = [unit or row_unit for (_, unit), row_unit in zip(named, units + [""] * len(named), strict=False)]
    # Rows of nothing but delimiters straight below the header are missing samples, if there are several.
    first = rows[start][0]
    while first and lines[first - 1].strip() and not lines[first - 1].strip(DELIMITERS + ' "'):
        first -= 1
    return _Shape(first, delimiter, [name for name, _ in named], units, "\n".join(lines[:first]))


def _is_title(rows: list[list[str]]) -> bool:
    """Whether the first row has a word in a column that holds numbers below."""
    return (
        len(rows) > 1
        and any(
            cell.lower() not in _MISSING and not _VALUE.fullmatch(cell) and _VALUE.fullmatch(below)
            for cell, below in zip(rows[0], rows[1], strict=False)
        )
        and sum(bool(_VALUE.fullmatch(cell)) for cell in rows[0]) <= len(rows[0]) / 2
    )


def _as_unit(cell: str) -> str | None:
    cell = cell.strip("()[] ")
    return cell if cell.lower() in TIME_UNITS or cell == "%" or parse_unit(cell) else None


def _name_and_unit(title: str) -> tuple[str, str]:
    """`ECG (mV)`, `ECG [mV]`, `ECG/mV` and `ECG_mV` are ECG in mV."""
    title = unicodedata.normalize("NFKC", title)
    if found := re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", title):
        return (found[1], found[2]) if _as_unit(found[2]) is not None else (title, "")
    if found := re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)([^_/ ]+)", title):
        is_time = _TIME.fullmatch(found[1].lower().replace("_", " ")) and found[2].lower() in TIME_UNITS
        # One letter may be part of the name, as in EOG_V.
        if is_time or (len(found[2]) > 1 and (parse_unit(found[2]) or (UNKNOWN,))[0] != UNKNOWN):
            return found[1], found[2]
    return title, title if title.lower() in TIME_UNITS else ""


def _read_body(path: Path, lines: list[str], shape: _Shape) -> pd.DataFrame:
    """The samples, indexed by line number, with a column of text wherever a cell is not a plain number."""
    header = next((line for line in reversed(lines[: shape.first]) if shape.names[-1] in line), None)
    numbered = [
        (number, line)
        for number, line in enumerate(lines[shape.first :], shape.first + 1)
        if line.strip(" \xa0") and line != header and not is_comment(line)
    ]
    cells = (cell for _, line in numbered[:200] for cell in split(line, shape.delimiter))
    mark = decimal_mark(cells, shape.delimiter)
    spare = len(shape.names)
    widest = 0 if shape.delimiter == " " else max(line.count(shape.delimiter) for _, line in numbered) + 1
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(line for _, line in numbered) + "\n"),
            sep=r"\s+" if shape.delimiter == " " else shape.delimiter,
            names=range(max(spare + 1, min(widest, spare + 1000))),
            index_col=False,
            decimal="," if mark == "," and shape.delimiter != "," else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        table.index = pd.Index([number for number, _ in numbered])
    except (ValueError, csv.Error) as error:
        raise PhysiofuseError(f"{shown(path)} is not a table: {first_line(error)}. Check its quotes.") from None
    if (overflowing := table.iloc[:, spare:].notna().any(axis=1)).any():
        raise PhysiofuseError(
            f"{shown(path)}, line {overflowing.idxmax()}: there are more cells than the {spare} headers. "
            "Name every column, and use semicolons or tabs between numbers that have decimal commas."
        )
    return table.iloc[:, :spare]


def _drop_empty_rows(table: pd.DataFrame, time: int | None, notes: list[str]) -> pd.DataFrame:
    """Without times, one or two empty rows are a spreadsheet's, and a longer run within the data is a dropout."""
    empty = table.isna().all(axis=1)
    if time is not None:
        return table[~empty]
    runs = empty.groupby((~empty).cumsum()).transform("sum")
    trailing = empty[::-1].cummin()[::-1]
    stray = empty & (runs <= 2) & ~trailing
    if stray.any():
        notes.append(f"passed over {stray.sum()} empty rows; write NaN where a sample is missing")
    return table[~stray & ~trailing]


def _numbers(path: Path, column: pd.Series, name: str, shape: _Shape) -> np.ndarray | None:
    """A column's values, or None if it holds text, such as event names."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    codes, cells = pd.factorize(column.fillna("").astype(str))
    cells = [clean(cell) for cell in cells]
    mark = decimal_mark(cells, shape.delimiter)
    values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for number, cell in enumerate(cells):
        try:
            values[number] = np.nan if cell.lower() in _MISSING else to_number(cell, mark)
        except ValueError:
            bad[number] = True
    if bad[codes].sum() > np.isfinite(values[codes]).sum():
        return None
    if bad.any():
        row = int(np.argmax(bad[codes]))
        raise PhysiofuseError(
            f"{shown(path)}, line {column.index[row]}: {name} is {cells[codes[row]][:40]!r}, which is not clearly "
            "a number. Correct it, write NaN for a missing sample, or start the line with #."
        )
    return values[codes]


def _stated_rate(path: Path, stated: re.Match[str]) -> float:
    try:
        rate = to_number(stated[1], "." if re.fullmatch(r"\d+\.\d+", stated[1]) else decimal_mark([stated[1]], ","))
    except ValueError:
        rate = 0
    if not rate > 0:
        raise PhysiofuseError(f"{shown(path)} states the unclear rate {stated[1]!r}. Give sfreq.")
    return rate * (1000 if stated[2] else 1)


def _clock(
    path: Path, table: pd.DataFrame, shape: _Shape, time: int | None, sfreq: float | None, notes: list[str]
) -> Clock:
    try:
        if time is None:
            raise PhysiofuseError(f"{shown(path)} has no time column, so its rate is unknown.")
        clock = _read_times(path, table[time], shape.names[time], shape.units[time], shape)
    except PhysiofuseError as error:
        if not sfreq:
            raise PhysiofuseError(f"{error} Give sfreq: a manifest column, or --sfreq on the command line.") from None
        return Clock(sfreq, np.arange(len(table)))
    if sfreq and abs(clock.sfreq / sfreq - 1) > 0.02:
        notes.append(f"its time column says {clock.sfreq:.4g} Hz; the given sfreq of {sfreq:g} Hz was used")
        return Clock(sfreq, np.arange(len(table)))
    if missing := clock.positions[-1] + 1 - len(table):
        notes.append(f"its time column skips {missing} samples, which count as missing")
    return replace(clock, sfreq=sfreq or clock.sfreq)


def _read_times(path: Path, column: pd.Series, name: str, unit: str, shape: _Shape) -> Clock:
    times, scale = _numbers(path, column, name, shape), TIME_UNITS.get(unit.lower())
    if times is None:
        text = column.astype(str).str.strip().str.replace(",", ".")
        if text.str.fullmatch(r"(\d+:)?\d+:[\d.]+").all():
            elapsed = pd.to_timedelta(text.where(text.str.count(":") == 2, "0:" + text), errors="coerce")
        else:
            moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
            elapsed = moments - moments.iloc[0]
        times, scale = elapsed.dt.total_seconds().to_numpy(), 1.0
    if not np.isfinite(times).all():
        raise PhysiofuseError(
            f"{shown(path)}, line {column.index[np.argmin(np.isfinite(times))]}: {name} is missing or is no time."
        )
    if not (scale := scale or guess_unit(times)):
        raise PhysiofuseError(
            f"{shown(path)}: {name} may be in s or ms, and its header does not say, as in {name} (ms)."
        )
    try:
        return read_clock((times - times[0]) * scale)
    except ValueError as error:
        raise PhysiofuseError(f"{shown(path)}, line {column.index[error.args[0]]}: {name} does not advance.") from None
