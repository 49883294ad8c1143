"""Recordings in delimited text: a column per channel, and a row per sample."""

import csv
import io
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from physiofuse.io.archives import Place
from physiofuse.io.header import MISSING, TIME, Header, read_header
from physiofuse.io.limits import check_samples, check_size
from physiofuse.io.text import DELIMITERS, clean, decimal_mark, is_comment, read_lines, to_number
from physiofuse.io.timestamps import TIME_UNITS, Clock, guess_unit, read_clock, unix_time
from physiofuse.signals.channels import ELECTRICAL, IGNORE, Channel, recognise
from physiofuse.signals.trial import Contents
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_MAX_BYTES = 500_000_000


def recording_lines(path: Place, encoding: str | None) -> tuple[list[str], list[str]]:
    """The lines of a text recording, and notes."""
    check_size(path, _MAX_BYTES, "a text recording")
    return read_lines(path, encoding)


def read_delimited(path: Place, lines: list[str], notes: list[str], sfreq: float | None) -> Contents:
    """The rate is `sfreq`, or else one stated above the header, or the time column's."""
    header = read_header(path, lines)
    table = _read_body(path, lines, header)
    timed = (n for n, name in enumerate(header.names) if TIME.fullmatch(name.lower().replace("_", " ")))
    time = next(timed, None)
    table = _drop_empty_rows(table, lines, time, notes)
    if len(table) < 2:
        raise PhysiofuseError(f"{shown(path)} has fewer than two samples. Check that it is the right file.")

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
        samples, stride = _own_samples(samples)
        channel = Channel(name, samples, clock.sfreq / stride, unit, IGNORE if values is None else None)
        if from_openbci and name.startswith("EXG"):
            channel = replace(channel, unit="uV", kind="eeg")
        if number != time and name:
            channels.append(channel)
    return Contents(channels, notes, clock.start_time)


def read_columns(path: Place, lines: list[str], header: Header) -> np.ndarray:
    """`(columns, rows)` for a file whose layout is known, and in which every cell is a number."""
    with suppress(ValueError):  # a clean file needs none of the care below
        text = io.StringIO("\n".join(lines[header.first :]))
        values = pd.read_csv(text, sep=header.delimiter, header=None, dtype=float).to_numpy().T
        if len(values) == len(header.names) and np.isfinite(values).all():
            return values
    if not any(line.strip() for line in lines[header.first :]):
        return np.empty((len(header.names), 0))
    table = _drop_empty_rows(_read_body(path, lines, header), lines, None, [])
    columns = [_numbers(path, table[number], name, header) for number, name in enumerate(header.names)]
    if any(column is None for column in columns):
        raise PhysiofuseError(f"{shown(path)} holds text where its samples should be. Export it again.")
    return np.array(columns)


def _own_samples(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """A slower channel fills every few rows, and leaves the cells between empty. Also returns that stride."""
    filled = np.flatnonzero(np.isfinite(samples))
    stride = int(np.gcd.reduce(np.diff(filled))) if len(filled) >= 10 else 1
    return (samples[filled[0] % stride :: stride], stride) if stride > 1 else (samples, 1)


def _read_body(path: Place, lines: list[str], header: Header) -> pd.DataFrame:
    """The samples, indexed by line number, with a column of text wherever a cell is not a plain number."""
    titles = next((line for line in reversed(lines[: header.first]) if header.names[-1] in line), None)
    numbered = [
        (number, line)
        for number, line in enumerate(lines[header.first :], header.first + 1)
        if (line.strip(" \xa0") or len(header.names) == 1) and line != titles and not is_comment(line)
    ]
    spare = len(header.names)
    widest = 0 if header.delimiter == " " else max(line.count(header.delimiter) for _, line in numbered) + 1
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(line for _, line in numbered) + "\n"),
            sep=r"\s+" if header.delimiter == " " else header.delimiter,
            names=range(max(spare + 1, min(widest, spare + 1000))),
            index_col=False,
            decimal="," if header.decimal_mark == "," and header.delimiter != "," else ".",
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


def _drop_empty_rows(table: pd.DataFrame, lines: list[str], time: int | None, notes: list[str]) -> pd.DataFrame:
    """Without times, one or two empty rows are a spreadsheet's, and a longer run within the data is a dropout."""
    empty = table.isna().all(axis=1)
    if time is not None:
        return table[~empty]
    empty[[number for number in table.index[empty] if lines[number - 1].strip(DELIMITERS + ' "\xa0')]] = False  # NaN
    runs = empty.groupby((~empty).cumsum()).transform("sum")
    trailing = empty[::-1].cummin()[::-1]
    stray = empty & (runs <= 2) & ~trailing
    if stray.any():
        notes.append(f"passed over {stray.sum()} empty rows; write NaN where a sample is missing")
    return table[~stray & ~trailing]


def _numbers(path: Place, column: pd.Series, name: str, header: Header) -> np.ndarray | None:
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


def _clock(
    path: Place, table: pd.DataFrame, header: Header, time: int | None, sfreq: float | None, notes: list[str]
) -> Clock:
    """The time column places the rows, unless it contradicts `sfreq`. It must not contradict a stated rate."""
    problem, stated, clock = f"{shown(path)} has no time column, so its rate is unknown.", None, None
    try:
        stated = None if sfreq else header.stated_rate()
    except ValueError as error:
        problem = f"{shown(path)} states the unclear rate {str(error)!r}."
    rate, remedy = sfreq or stated, "Give sfreq: a manifest column, or --sfreq on the command line."
    if time is not None:
        try:
            clock = _read_times(path, table[time], header.names[time], header.units[time], header, rate)
        except PhysiofuseError as error:
            problem = str(error)
    if clock and rate and abs(clock.sfreq / rate - 1) > 0.02:
        if stated:
            raise PhysiofuseError(
                f"{shown(path)} states {stated:g} Hz, and its time column says {clock.sfreq:.4g} Hz. {remedy}"
            )
        notes.append(f"its time column says {clock.sfreq:.4g} Hz; the given sfreq of {sfreq:g} Hz was used")
        clock = None
    if clock is None:
        if not rate:
            raise PhysiofuseError(f"{problem} {remedy}")
        return Clock(rate, np.arange(len(table)))
    if missing := clock.positions[-1] + 1 - len(table):
        notes.append(f"its time column skips {missing} samples, which count as missing")
    return replace(clock, sfreq=rate or clock.sfreq)


def _read_times(path: Place, column: pd.Series, name: str, unit: str, header: Header, rate: float | None) -> Clock:
    times, scale = _numbers(path, column, name, header), TIME_UNITS.get(unit.lower())
    start = None
    if times is None:
        text = column.astype(str).str.strip().str.replace(",", ".")
        if text.str.fullmatch(r"(\d+:)?\d+:[\d.]+").all():
            elapsed = pd.to_timedelta(text.where(text.str.count(":") == 2, "0:" + text), errors="coerce")
        else:
            moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
            elapsed = moments - moments.iloc[0]
            start = None if pd.isna(moments.iloc[0]) else moments.iloc[0].timestamp()
        times, scale = elapsed.dt.total_seconds().to_numpy(), 1.0
    if not np.isfinite(times).all():
        raise PhysiofuseError(
            f"{shown(path)}, line {column.index[np.argmin(np.isfinite(times))]}: {name} is missing or is no time."
        )
    verdicts = recognise([Channel(title, np.empty(0), 1.0) for title in header.names])
    is_fast = any(verdict.modality in ELECTRICAL for verdict in verdicts)
    if not (scale := scale or guess_unit(times, rate, is_fast)):
        raise PhysiofuseError(
            f"{shown(path)}: {name} may be in s or ms, and its header does not say, as in {name} (ms)."
        )
    try:
        clock = read_clock((times - times[0]) * scale)
    except ValueError as error:
        raise PhysiofuseError(f"{shown(path)}, line {column.index[error.args[0]]}: {name} does not advance.") from None
    return replace(clock, start_time=unix_time(times[0] * scale) if start is None else start)
