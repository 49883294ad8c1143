"""Finding the header, the units and the first row of samples in a text recording."""

import math
import operator
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from statistics import mode

from physiofuse.io.archives import Place
from physiofuse.io.stream import Text
from physiofuse.io.text import DELIMITERS, decimal_mark, is_comment, split, to_number
from physiofuse.io.timestamps import TIME_UNITS
from physiofuse.signals.channels import modality_of
from physiofuse.signals.units import UNKNOWN, UNSCALED, parse_unit
from physiofuse.support.errors import PhysiofuseError, shown

_PREAMBLE = 500
MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "."}
TIME = re.compile(
    r"(?!reaction|response|rise|recovery|delta|h$|hours)"
    r"(ts?|(\w+ ?)?time ?stamps?( (utc|unix|local))?|(\w+ )?times?|daqtime|datetime|date time|elapsed|zeit|"
    rf"{'|'.join(TIME_UNITS)})"
)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|\b(?:sfreq|srate|fs)\b)[^\w\n]*(?:(?:in )?hz[^\w\n]*)?"
    r"(\d(?:[\d.,]*\d)?(?:[ '\xa0\u202f]\d{3}\b)*(?:e[+-]?\d+)?) ?(khz)?",
    re.I,
)
# What stands for a sample, even a damaged one, and so is no title.
_VALUE = re.compile(
    r"[(+\-\u2212\uff0d]?(?:[\d.,]*\d[\d.,\uff0e:/' T+\-]*(?:[eE][+-]?\d+|Z|\))?|(?i:inf(?:inity)?))|#[A-Z/0]+[!?]"
)


@dataclass(frozen=True)
class Header:
    """Where the samples start, and what the rows above them say."""

    first: int
    delimiter: str
    names: list[str]
    units: list[str]
    preamble: str
    decimal_mark: str | None

    def stated_rates(self) -> list[float]:
        """The rates in lines such as `Sample Rate = 250 Hz`. Raises ValueError if the first is unclear."""
        rates: list[float] = []
        for found in _STATED_RATE.finditer(self.preamble):
            text, rate = found[1], math.nan
            grouped = re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) and self.decimal_mark == ","
            with suppress(ValueError):
                rate = to_number(text, decimal_mark([text], ",") if "," in text else ".")
            if not grouped and 0 < rate < math.inf:
                rates.append(rate * (1000 if found[2] else 1))
            elif not rates:
                raise ValueError(text)
        return list(dict.fromkeys(rates))


def _is_samples(cells: list[str]) -> bool:
    """Whether at least half of the cells that hold anything are values. A row of `NA` is samples too."""
    values = sum(bool(_VALUE.fullmatch(cell)) or cell.lower() == "nan" for cell in cells)
    return values >= sum(cell.lower() not in MISSING for cell in cells) / 2


def _is_dashes(cells: list[str]) -> bool:
    return set("".join(cells)) == {"-"}


def read_header(path: Place, lines: list[str]) -> Header:
    """Find the delimiter, the column names, the units and the first row of samples in a file's first `lines`."""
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
    valued = [any(map(_VALUE.fullmatch, row)) for row in cells]
    if not any(map(operator.and_, numeric, valued)):  # most columns hold text
        numeric = list(map(operator.or_, numeric, valued))
    # A row of metadata such as "Subject;12" can look like samples, but is not followed by more of them.
    start = next((n for n in range(len(cells)) if all(numeric[n : n + 8]) and not _is_title(cells[n:])), None)
    if start is None:
        start = next((n for n in range(len(cells)) if all(numeric[n : n + 2])), None)
    if start is None:
        raise PhysiofuseError(f"{shown(path)} has no rows of numbers. A recording has a column for each channel.")
    if 0 < start < len(cells) - 1 and _is_dashes(cells[start]) and not _is_dashes(cells[start + 1]):
        start += 1  # a single row of dashes underlines the header, or says that there are no units
    # A damaged first row must not be taken for the header. As a row of samples, it gets an error with its line.
    alike = [row for row in cells[:start] if len(row) == len(cells[start])]
    titles_at = [n for n, row in enumerate(alike) if not any(map(_VALUE.fullmatch, row))]
    if titles_at:
        start -= len(alike) - 1 - titles_at[-1] if cells[start - 1] == alike[-1] else 0
    width = max(len(row) for row in cells[start : start + 20])
    used = max(max((k + 1 for k, cell in enumerate(row) if cell), default=0) for row in cells[start : start + 20])
    above = [split(line.lstrip(" #%/"), delimiter) for n, line in filled if n < rows[start][0]]
    plain = [row for row in cells[:start] if len(row) >= used - 1 and (used == 1 or len(list(filter(None, row))) > 1)]
    headers = plain or [row for row in above if len(row) >= used and "=" not in row[0]] or cells[:start]
    if not headers and cells[start] == [str(n) for n in range(width)] and width > 1:
        start += 1  # pandas' default column numbers

    units: list[str] = []
    if len(headers) > 1 and _is_units(headers[-1], headers[-2]):
        units = [cell.strip("()[] ") for cell in headers.pop()]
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
    mark = decimal_mark((cell for row in cells[start:] for cell in row), delimiter)
    return Header(first, delimiter, [name for name, _ in named], units, "\n".join(lines[:first]), mark)


def header_like(text: Text, fits: Callable[[list[str]], bool]) -> Header | None:
    """The first line near the top whose cells `fits` accepts as a device's header. Cells of every kind stay whole."""
    for number, line in text.filled[:100]:
        delimiter = max(DELIMITERS, key=line.count)
        if delimiter in line and fits(cells := split(line, delimiter)):
            while not cells[-1]:
                cells.pop()
            return below(text, number + 1, cells, delimiter)
    return None


def below(text: Text, first: int, names: list[str], delimiter: str | None = None) -> Header:
    """For rows with these `names` from line `first`, counted from 0. By default they show their delimiter."""
    rows = [line.strip() for number, line in text.filled if number >= first and not is_comment(line)][:50]
    if delimiter is None:
        marks = DELIMITERS + " " if len(names) > 1 else DELIMITERS[:-1]
        delimiter = next((mark for mark in marks if 2 * sum(mark in row for row in rows) > len(rows)), ";")
        if len(names) == 1 and rows and all(row.endswith(",") for row in rows):
            delimiter = ","
    mark = decimal_mark((cell for row in rows for cell in split(row, delimiter)), delimiter)
    return Header(first, delimiter, names, [""] * len(names), "\n".join(text.head[:first]), mark)


def without_header(text: Text, least: int) -> Header | None:
    """For a device that writes no header: its rows of at least `least` cells, below any titles. The names are empty.

    None if there are no such rows, or if a row of names stands above them.
    """
    delimiter = below(text, 0, ["", ""]).delimiter
    rows = ((number, split(line, delimiter)) for number, line in text.filled[:100] if not is_comment(line))
    wide = ((number, cells) for number, cells in rows if len(list(filter(None, cells))) >= least)
    first, cells = next(wide, (0, []))
    if not cells or not _is_samples(cells):
        return None
    widths = [max(n + 1 for n, cell in enumerate(row) if cell) for _, row in [(first, cells), *islice(wide, 10)]]
    return below(text, first, [""] * mode(widths), delimiter)


def _is_title(rows: list[list[str]]) -> bool:
    """Whether the first row has a word in a column that holds numbers below."""
    return (
        len(rows) > 1
        and any(
            cell.lower() not in MISSING and not _VALUE.fullmatch(cell) and _VALUE.fullmatch(below)
            for cell, below in zip(rows[0], rows[1], strict=False)
        )
        and sum(bool(_VALUE.fullmatch(cell)) for cell in rows[0]) <= len(rows[0]) / 2
    )


def _is_units(cells: list[str], above: list[str]) -> bool:
    """Whether we know all cells as units, or half of them, below the names of signals."""
    others = [cell for cell in cells if _as_unit(cell) is None]
    is_named = any(map(modality_of, above)) and not any(map(modality_of, others))
    return not others or (is_named and 2 * len(others) <= len(list(filter(None, cells))))


def _as_unit(cell: str) -> str | None:
    cell = cell.strip("()[] ")
    is_time = cell.lower() in TIME_UNITS or re.fullmatch(r"(h+:)?m+:s+(\.\w+)?", cell, re.I)
    return cell if is_time or cell == "%" or parse_unit(cell) else None


def _name_and_unit(title: str) -> tuple[str, str]:
    """`ECG (mV)`, `ECG [mV]`, `ECG/mV` and `ECG_mV` are ECG in mV."""
    title = unicodedata.normalize("NFKC", title)
    found = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", title)
    if found:
        return (found[1], found[2]) if _as_unit(found[2]) is not None else (title, "")
    found = re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)([^_/ ]+)", title)
    if found:
        is_time = TIME.fullmatch(found[1].lower().replace("_", " ")) and found[2].lower() in TIME_UNITS
        # One letter may be part of the name, as in EOG_V.
        if is_time or (len(found[2]) > 1 and (parse_unit(found[2]) or (UNKNOWN,))[0] not in UNSCALED):
            return found[1], found[2]
    return title, title if title.lower() in TIME_UNITS else ""
