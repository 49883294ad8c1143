"""Biopac AcqKnowledge: its own `.acq` files, through bioread, and its text export."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.columns import own_samples
from physiofuse.io.header import below
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import DELIMITERS, clean, is_empty, split
from physiofuse.io.timestamps import moment
from physiofuse.signals.channels import REPEAT, Channel, is_trigger
from physiofuse.signals.contents import Contents, Event, coded_events
from physiofuse.support.errors import PhysiofuseError, first_line, shown
from physiofuse.support.progress import library_notes

_INTERVAL = re.compile(r"(\d+(?:[.,]\d+)?(?:e-?\d+)?) ?msec/sample", re.I)


def is_acq(start: bytes) -> bool:
    """A file opens with two empty bytes and its version, in either byte order."""
    return start[:2] == b"\0\0" and any(30 <= int.from_bytes(start[2:6], order) < 200 for order in ("little", "big"))


def read_acq(path: Path) -> Contents:
    """Read an `.acq` file, with each channel at its own rate."""
    import bioread

    try:
        with library_notes("bioread", logging.ERROR) as notes:
            check_samples(path, sum(channel.point_count for channel in bioread.read_headers(str(path)).channels))
            file = bioread.read_file(str(path))
            channels = [
                Channel(each.name, each.data.astype(np.float32), each.samples_per_second, each.units)
                for each in file.channels
            ]
    except (PhysiofuseError, MemoryError):
        raise
    except Exception as error:  # bioread fails in many ways on a damaged file
        raise PhysiofuseError(
            f"{shown(path)} is damaged: {notes[0] if notes else first_line(error)}. Copy it again."
        ) from None
    marks: list[Any] = file.event_markers or []
    # Cutting a recording leaves markers before its first sample, whose places bioread takes as unsigned.
    onsets = [((mark.sample_index + 2**31) % 2**32 - 2**31) / file.samples_per_second for mark in marks]
    events = [Event(onset, 0.0, mark.text or mark.type or "marker") for onset, mark in zip(onsets, marks, strict=True)]
    early = sum(event.onset < 0 for event in events)
    if early:
        notes.append(f"left out {early} markers that lie before its first sample")
    begun = (
        m.date_created_utc.timestamp() - at
        for at, m in zip(onsets, marks, strict=True)
        if m.type == "Append" and m.date_created_utc
    )
    found = _contents(channels, notes, next(begun, None), [event for event in events if event.onset >= 0])
    return replace(found, start_has_zone=True)


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not Biopac's text export."""
    top = [(number, _cell(line)) for number, line in text.filled[:12]]
    place = next((n for n, (_, line) in enumerate(top[:-1]) if _INTERVAL.fullmatch(line)), None)
    if place is None or not (count := re.fullmatch(r"([1-9]\d{0,2}) channels?", top[place + 1][1], re.I)):
        return None
    interval, width = float(top[place][1].lower().partition("msec")[0].replace(",", ".")), int(count[1])
    titles = next(
        (n for n, line in text.filled if len(re.findall(r"\bCH\d+\b", line.upper())) == width and _is_titles(line)), 0
    )
    pairs = text.head[top[place + 1][0] + 1 : titles]
    pairs = pairs if len(pairs) == 2 * width else [line for line in pairs if not is_empty(line)]
    if len(pairs) != 2 * width or not 1e-4 < interval < 1e8:
        raise text.error(f"its header does not give a name and a unit for {width} channels. Export it again.")
    names, units = [_cell(line) for line in pairs[::2]], [_cell(line) for line in pairs[1::2]]
    is_timed = not _cell(text.head[titles]).upper().startswith("CH")
    columns = ["time", *names] if is_timed else names
    header = below(text, titles + 1, columns, max(DELIMITERS, key=text.head[titles].count))
    number, line = next(((n, line) for n, line in text.filled if n > titles), (0, ""))
    cells = split(line, header.delimiter)
    whole = (re.fullmatch(r"(\d+([.,]0*)?|\d[.,]\d+e\+?\d\d?)( samples)?", cell, re.I) for cell in cells)
    counts = [round(float(found[1].replace(",", "."))) for found in whole if found]
    has_counts = len(counts) == width and not (is_timed and cells[0] and len(list(filter(None, cells))) > width)
    above_samples = below(text, number + 1, header.names, header.delimiter) if has_counts else header
    body = read_body(text, above_samples, times=[0] if is_timed else [])
    if body.count < 2:
        raise text.error("it has fewer than two samples. Export it again.")
    counts = counts if has_counts else [body.count] * width
    if body.count < max(counts):
        text.notes.append(f"its header counts {max(counts)} samples, and it holds {body.count}: it is cut short")
    sfreq = float(f"{1000 / interval:.7g}")
    channels = [
        _at_own_rate(Channel(name, body.column(n + is_timed), sfreq, units[n]), counts[n], max(counts))
        for n, name in enumerate(names)
    ]
    dates = re.findall(r"\d{4}-\d\d-\d\d[ T][\d:.]+", " ".join(line for _, line in top[:place]))
    return _contents(channels, text.notes, moment(dates[-1]) if dates else None, [])


def _cell(line: str) -> str:
    return clean(line.strip(DELIMITERS + ' "'))


def _is_titles(line: str) -> bool:
    return not re.sub(r"\bCH\d+\b|\b(sec|min|milliSec|hrs?)\b|\W", "", line, flags=re.I)


def _at_own_rate(channel: Channel, count: int, most: int) -> Channel:
    """A slower channel is written with its samples repeated, spaced out, or all at the top."""
    samples, stride = own_samples(channel.samples)
    if stride == 1 and count and (ratio := round(most / count)) > 1:
        stride, is_at_top = ratio, np.isnan(samples[count:]).all()
        samples = samples[:count] if is_at_top else samples[::ratio]
    return replace(channel, samples=samples, sfreq=channel.sfreq / stride)


def _contents(channels: list[Channel], notes: list[str], start: float | None, events: list[Event]) -> Contents:
    for number, channel in enumerate(channels):
        if "differenti" in channel.name.lower():  # no use as the signal, even where that itself is absent
            channels[number] = replace(channel, kind=REPEAT)
        elif is_trigger(channel.name) or channel.name.lower().startswith("digital"):
            events += coded_events(
                channel.samples.round(), channel.sfreq, "" if is_trigger(channel.name) else f"{channel.name} "
            )
    return Contents(channels, notes, start, sorted(events), "Biopac")
