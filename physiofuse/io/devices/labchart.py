"""LabChart's text export: blocks of samples, each below `Key=` lines whose keys stand above the time column."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from physiofuse.io.columns import own_samples
from physiofuse.io.header import below, header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import clean, split
from physiofuse.io.timestamps import TIME_UNITS, unix_time
from physiofuse.signals.channels import Channel, is_trigger
from physiofuse.signals.contents import Contents, Event, coded_events
from physiofuse.signals.units import parse_unit

_EXCEL_1970 = 25569  # days
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not LabChart's."""
    titles = header_like(text, lambda cells: cells[0] == "ChannelTitle=")
    if titles is None:
        return None
    names, delimiter = titles.names[1:], titles.delimiter
    leading = _leading_columns(text, delimiter, len(names))
    times = [place for place, name in enumerate(leading) if name == "time"]
    columns = [*leading, *names, "comment", "comment"]
    comments = [len(columns) - 2, len(columns) - 1]
    body = read_body(text, below(text, 0, columns, delimiter), times=times, words=comments, keyed=True)
    blocks: dict[int, dict[str, list[str]]] = defaultdict(dict)
    for first, line in body.keyed:
        key, *cells = split(line, delimiter)
        blocks[first][key.rstrip("=")] = cells
    edges = [first for first in blocks if first < body.count]
    if edges[:1] != [0] or body.count < 2:
        raise text.error("it has no samples below its first Interval= line. Export it again, with block headers.")
    about = [blocks[first] for first in edges]
    if (
        any(each.get("ChannelTitle", names)[: len(names)] != names for each in about)
        or len(rates := {_rate(text, each) for each in about}) > 1
    ):
        raise text.error("its blocks differ in their channels or their rate. Export each kind to a file of its own.")
    (sfreq,), channels = rates, []
    for place, name in enumerate(names):
        samples, units = body.column(place + len(leading)), [_unit(each, place) for each in about]
        for (first, stop), unit in zip(pairwise([*edges, body.count]), units, strict=True):
            own, wanted = (parse_unit(each) or (each, 1.0) for each in (unit, units[0]))
            samples[first:stop] *= own[1] / wanted[1] if own[0] == wanted[0] else np.nan
        samples, stride = own_samples(samples)
        channels.append(Channel(name, samples, sfreq / stride, units[0]))
    events = [
        Event(number / sfreq, 0.0, clean(comment))
        for place in comments
        for number, cell in body.words[place].items()
        for comment in re.split(r"#(?:\*|\d+) ", cell + " ")
        if comment.strip()
    ]
    events += [e for each in channels if is_trigger(each.name) for e in coded_events(each.samples.round(), each.sfreq)]
    if len(edges) > 1:
        text.notes.append(f"its {len(edges)} blocks were joined end to end, without the pauses between them")
        events += [
            Event(a / sfreq, (b - a) / sfreq, f"block {n}")
            for n, (a, b) in enumerate(pairwise([*edges, body.count]), 1)
        ]
    days = _number((about[0].get("ExcelDateTime") or [""])[0])
    is_from_start = about[0].get("TimeFormat", [""])[:1] == ["StartOfBlock"]
    into_block = body.numbers[times[0]][0] if is_from_start and times and times[0] in body.numbers else 0
    return Contents(
        channels, text.notes, unix_time((days - _EXCEL_1970) * 86400 + into_block), sorted(events), "LabChart"
    )


def _leading_columns(text: Text, delimiter: str, width: int) -> list[str]:
    """The time and the date, in their order, as far as they were exported. Any cell of a channel may be empty."""
    rows = [split(line, delimiter) for _, line in text.filled[:200] if re.match(r'\s*"?-?\d', line)]
    filled = [[place for place, cell in enumerate(row) if cell and not cell.startswith("#")] for row in rows]
    dates = [place for row in rows[:1] for place, cell in enumerate(row[:2]) if _DATE.fullmatch(cell)][:1]
    steps = np.diff([_number(row[dates == [0]]) for row in rows[:20] if len(row) > 1])
    is_rising = len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-4, atol=0)
    used = max((place + 1 for places in filled for place in places), default=0)
    leading = ["time"] if is_rising or used - len(dates) != width else []
    for place in dates:
        leading.insert(place, "date")
    return leading


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?(e[+-]?\d+)?", cell, re.I) else np.nan


def _rate(text: Text, block: dict[str, list[str]]) -> float:
    number, _, unit = (block.get("Interval") or [""])[0].partition(" ")
    seconds = _number(number) * TIME_UNITS.get(unit or "s", np.nan)
    if not 1e-7 < seconds < 1e5:
        raise text.error("a block has no clear Interval=, such as 0.01 s. Export it again, with block headers.")
    return float(f"{1 / seconds:.7g}")


def _unit(block: dict[str, list[str]], place: int) -> str:
    units, ranges = block.get("UnitName", []), block.get("Range", [])
    stated = units[place] if place < len(units) else "*"
    scale = ranges[place] if place < len(ranges) else "*"
    return stated if stated != "*" else scale.partition(" ")[2]
