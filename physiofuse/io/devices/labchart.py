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
from physiofuse.signals.channels import Channel
from physiofuse.signals.contents import Contents, Event
from physiofuse.signals.units import parse_unit

_EXCEL_1970 = 25569  # days


def read_text(text: Text) -> Contents | None:
    titles = header_like(text, lambda cells: cells[0] == "ChannelTitle=")
    if titles is None:
        return None
    names, delimiter = titles.names[1:], titles.delimiter
    row = next((split(line, delimiter) for _, line in text.filled if re.match(r'\s*"?-?\d', line)), [])
    is_timed = len([cell for cell in row if cell and not cell.startswith("#")]) != len(names)
    columns = [*["time"] * is_timed, *names, "comment", "comment"]
    comments = [len(columns) - 2, len(columns) - 1]
    body = read_body(text, below(text, 0, columns, delimiter), times=[0] * is_timed, words=comments, keyed=True)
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
        samples, units = body.column(place + is_timed), [_unit(each, place) for each in about]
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
    if len(edges) > 1:
        text.notes.append(f"its {len(edges)} blocks were joined end to end, without the pauses between them")
        events += [
            Event(a / sfreq, (b - a) / sfreq, f"block {n}")
            for n, (a, b) in enumerate(pairwise([*edges, body.count]), 1)
        ]
    days = _number((about[0].get("ExcelDateTime") or [""])[0])
    into_block = (
        body.numbers[0][0]
        if is_timed and 0 in body.numbers and about[0].get("TimeFormat", [""])[:1] == ["StartOfBlock"]
        else 0
    )
    return Contents(
        channels, text.notes, unix_time((days - _EXCEL_1970) * 86400 + into_block), sorted(events), "LabChart"
    )


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?(e[+-]?\d+)?", cell, re.I) else np.nan


def _rate(text: Text, block: dict[str, list[str]]) -> float:
    number, _, unit = (block.get("Interval") or [""])[0].partition(" ")
    if not 1e-7 < (seconds := _number(number) * TIME_UNITS.get(unit or "s", np.nan)) < 1e5:
        raise text.error("a block has no clear Interval=, such as 0.01 s. Export it again, with block headers.")
    return float(f"{1 / seconds:.7g}")


def _unit(block: dict[str, list[str]], place: int) -> str:
    stated, scale = ([*block.get(key, []), *["*"] * (place + 1)][place] for key in ("UnitName", "Range"))
    return stated if stated != "*" else scale.partition(" ")[2]
