"""The OpenBCI GUI's text: `%` lines, then the sample's index and the EXG channels in uV. Before v5 it has no header."""

import re
from dataclasses import replace

import numpy as np

from physiofuse.io.delimited import read_delimited
from physiofuse.io.header import below, read_header
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import is_comment, split
from physiofuse.io.timestamps import counted_clock, unix_time
from physiofuse.signals.channels import IGNORE, Channel
from physiofuse.signals.contents import Contents

_NOTE = "an OpenBCI export does not say what its EXG channels hold: taken as EEG unless set otherwise"


def read_text(text: Text, sfreq: float | None) -> Contents | None:
    if not any("OpenBCI" in line and is_comment(line) for _, line in text.filled[:10]):
        return None
    rows = [(number, line) for number, line in text.filled if not is_comment(line)]
    if not rows or (re.match(r'\s*"?\d', rows[0][1]) and "EXG Channel" not in "".join(text.head[: rows[0][0]])):
        return _without_header(text, rows, sfreq)
    header = read_header(text.path, text.head)
    exg = [name.startswith("EXG") for name in header.names]
    number, line = next((number, line) for number, line in rows if number >= header.first)
    if any(exg) and all(
        re.fullmatch(r"-?0([.,]0*)?", c)
        for c, is_exg in zip(split(line, header.delimiter), exg, strict=False)
        if is_exg
    ):
        header = replace(header, first=number + 1)
        text.notes.append(f"line {number + 1} is the row of zeros that the board starts with, and was left out")
    found = read_delimited(
        text,
        sfreq,
        replace(header, units=["uV" if each else unit for each, unit in zip(exg, header.units, strict=True)]),
    )
    channels = [
        replace(c, kind="eeg" if c.name.startswith("EXG") else IGNORE if c.name == "Other" else c.kind)
        for c in found.channels
    ]
    return replace(found, channels=channels, notes=[*found.notes, _NOTE], device="OpenBCI")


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
    return Contents(channels, [*text.notes, *clock.notes, _NOTE], start, device="OpenBCI")
