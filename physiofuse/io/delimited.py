"""Recordings in delimited text: a column per channel, and a row per sample."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from physiofuse.channels import IGNORE, Channel
from physiofuse.errors import PhysiofuseError, first_line, shown
from physiofuse.io.header import MISSING, TIME, Header, read_header
from physiofuse.io.limits import check_samples, check_size
from physiofuse.io.text import clean, decimal_mark, is_comment, read_lines, split, to_number
from physiofuse.io.timestamps import TIME_UNITS, Clock, guess_unit, read_clock

_MAX_BYTES = 500_000_000
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\bs?freq\b|\bfs\b)[^\w\n]*(?:hz[^\w\n]*)?(\d[\d.,]*\d|\d) ?(khz)?", re.I
)


def read_delimited(path: Path, sfreq: float | None, encoding: str | None) -> tuple[list[Channel], list[str]]:
    """The channels, and notes. The rate is `sfreq`, or else one stated above the header, or the time column's."""
    check_size(path, _MAX_BYTES, "a text recording")
    lines, notes = read_lines(path, encoding)
    header = read_header(path, lines)
    table = _read_body(path, lines, header)
    timed = (n for n, name in enumerate(header.names) if TIME.fullmatch(name.lower().replace("_", " ")))
    time = next(timed, None)
    table = _drop_empty_rows(table, time, notes)
    if len(table) < 2:
        raise PhysiofuseError(f"{shown(path)} has fewer than two samples. Check that it is the right file.")

    stated = _STATED_RATE.search(header.preamble)
    if stated and not sfreq:
        sfreq, time = _stated_rate(path, stated), None
    clock = _clock(path, table, header, time, sfreq, notes)
    check_samples(path, (int(clock.positions[-1]) + 1) * len(header.names))

    from_openbci = "OpenBCI" in header.preamble
    if from_openbci:
        notes.append("an OpenBCI export does not say what its EXG channels hold: taken as EEG unless set otherwise")
    channels = []
    for number, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
        samples = np.full(clock.positions[-1] + 1, np.nan, np.float32)
        values = None if number == time else _numbers(path, table[number], name, header)
        if values is not None:
            samples[clock.positions] = values
        channel = Channel(name, samples, clock.sfreq, unit, IGNORE if values is None else None)
        if from_openbci and name.startswith("EXG"):
            channel = replace(channel, unit="uV", kind="eeg")
        if number != time and name:
            channels.append(channel)
    return channels, notes


def _read_body(path: Path, lines: list[str], header: Header) -> pd.DataFrame:
    """The samples, indexed by line number, with a column of text wherever a cell is not a plain number."""
    titles = next((line for line in reversed(lines[: header.first]) if header.names[-1] in line), None)
    numbered = [
        (number, line)
        for number, line in enumerate(lines[header.first :], header.first + 1)
        if line.strip(" \xa0") and line != titles and not is_comment(line)
    ]
    cells = (cell for _, line in numbered[:200] for cell in split(line, header.delimiter))
    mark = decimal_mark(cells, header.delimiter)
    spare = len(header.names)
    widest = 0 if header.delimiter == " " else max(line.count(header.delimiter) for _, line in numbered) + 1
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(line for _, line in numbered) + "\n"),
            sep=r"\s+" if header.delimiter == " " else header.delimiter,
            names=range(max(spare + 1, min(widest, spare + 1000))),
            index_col=False,
            decimal="," if mark == "," and header.delimiter != "," else ".",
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


def _numbers(path: Path, column: pd.Series, name: str, header: Header) -> np.ndarray | None:
    """A column's values, or None if it holds text, such as event names."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    codes, cells = pd.factorize(column.fillna("").astype(str))
    cells = [clean(cell) for cell in cells]
    mark = decimal_mark(cells, header.delimiter)
    values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for number, cell in enumerate(cells):
        try:
            values[number] = np.nan if cell.lower() in MISSING else to_number(cell, mark)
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
    path: Path, table: pd.DataFrame, header: Header, time: int | None, sfreq: float | None, notes: list[str]
) -> Clock:
    try:
        if time is None:
            raise PhysiofuseError(f"{shown(path)} has no time column, so its rate is unknown.")
        clock = _read_times(path, table[time], header.names[time], header.units[time], header)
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


def _read_times(path: Path, column: pd.Series, name: str, unit: str, header: Header) -> Clock:
    times, scale = _numbers(path, column, name, header), TIME_UNITS.get(unit.lower())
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
