"""XDF, through pyxdf: Lab Streaming Layer's streams, each with its own clock, put on that of the largest."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.columns import housekeeping
from physiofuse.io.limits import check_samples, check_size
from physiofuse.io.timestamps import Clock, skipping
from physiofuse.signals.channels import IGNORE, Channel, by_default, is_trigger, modality_of
from physiofuse.signals.contents import Contents, Event, from_one_start, status_events
from physiofuse.support.errors import PhysiofuseError, counted, first_line, shown
from physiofuse.support.progress import library_notes

_MAX_BYTES = 2_000_000_000
_STATE = re.compile("quality|impedance|battery|power|metric", re.I)


def is_file(start: bytes) -> bool:
    return start.startswith(b"XDF:")


def read(path: Path) -> Contents:
    import pyxdf

    check_size(path, _MAX_BYTES, "an XDF file")
    try:
        with library_notes("pyxdf", logging.ERROR) as damage, path.open("rb") as file:
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        notes = [f"it is damaged, and only what is whole was read: {damage[0]}"] if damage else []
        return _contents(path, [stream for stream in streams if len(stream["time_stamps"])], notes)
    except (PhysiofuseError, MemoryError):
        raise
    except Exception as error:  # pyxdf fails in many ways on a damaged file
        raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Copy it again.") from None


def _contents(path: Path, streams: list[Any], notes: list[str]) -> Contents:
    regular = [
        s for s in streams if _field(s["info"], "channel_format") != "string" and _rate(s) and len(s["time_stamps"]) > 1
    ]
    marks = [s for s in streams if not any(s is other for other in regular)]
    if not regular:
        return Contents([], [*notes, "it has no stream at a regular rate"], device="XDF")
    reference = max(regular, key=lambda s: (_kind(_field(s["info"], "type")) == "eeg", s["time_series"].size))
    resets = [last for _, last in reference["info"]["clock_segments"][:-1]]
    own_clock = _clock(stamps := reference["time_stamps"], _rate(reference), resets)
    if not resets and (span := stamps[-1] - stamps[0]) > 2:
        measured = (own_clock.length - 1) / span
        if abs(measured / own_clock.sfreq - 1) > 0.05 + 0.25 / span:
            notes.append(f"it states {own_clock.sfreq:g} Hz; its time stamps say {measured:.4g} Hz, which was used")
            own_clock = _clock(stamps, measured, resets)
    to_seconds = _time_map(stamps, own_clock, resets)
    if resets:
        notes.append(
            f"it has {counted(len(resets), 'reset')} of its clock, and the parts were joined without their pauses"
        )
    parts, events = [], []
    for stream in regular:
        name, seconds = _field(stream["info"], "name"), to_seconds(stream["time_stamps"])
        clock = own_clock if stream is reference else _clock(seconds, _rate(stream), [])
        check_samples(path, clock.length * stream["time_series"].shape[1])
        sfreq, start = clock.sfreq, 0.0
        if stream is not reference:
            slope, start = np.polyfit(clock.seconds(np.arange(clock.rows)), seconds, 1)
            sfreq /= slope if abs(slope - 1) * clock.length / sfreq > 0.02 and 0.5 < slope < 2 else 1
        for channel in _channels(stream, clock, sfreq):
            parts.append((channel, float(start)))
            if is_trigger(channel.name):
                events += [e._replace(onset=e.onset + start) for e in status_events(channel.samples, sfreq)]
        notes += [f"{name}: {note}" for note in clock.notes]
    channels, start = from_one_start(parts)
    for stream in marks:
        is_text = _field(stream["info"], "channel_format") == "string"
        if is_text or re.search("marker|event|trig|stim", _field(stream["info"], "type"), re.I):
            texts = (" ".join(map(str if is_text else "{:g}".format, row)).strip() for row in stream["time_series"])
            events += [
                Event(at, 0.0, text) for at, text in zip(to_seconds(stream["time_stamps"]).tolist(), texts, strict=True)
            ]
        else:
            notes.append(f"left out the stream {_field(stream['info'], 'name')}: it has no regular rate")
    return Contents(channels, notes, None, sorted(e._replace(onset=float(e.onset - start)) for e in events), "XDF")


def _field(node: Any, key: str) -> Any:
    return (node.get(key) or [""])[0] or "" if isinstance(node, dict) else ""


def _rate(stream: Any) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _kind(stated: str) -> str | None:
    return modality_of(stated) if stated.strip() else None


def _clock(stamps: np.ndarray, sfreq: float, resets: list[int]) -> Clock:
    """A pause is lost samples if the stream does not catch up after it, unless the clock was reset in it."""
    steps = np.diff(stamps)
    steps[resets] = 0
    lateness, advances = np.concatenate([[0], steps.cumsum()]) - np.arange(len(stamps)) / sfreq, np.ones(len(steps))
    for row in np.flatnonzero(steps > max(0.25, 3 / sfreq, 4 * np.quantile(steps, 0.95))):
        reach = max(2, round(sfreq))
        lost = lateness[row + 1 : row + 1 + 3 * reach].min() - lateness[max(0, row - reach) : row + 1].min()
        advances[row] += round(lost * sfreq) * (lost > steps[row] / 2)
    return skipping(sfreq, advances)


def _time_map(stamps: np.ndarray, clock: Clock, resets: list[int]) -> Callable[[np.ndarray], np.ndarray]:
    """From the file's time to seconds of this stream, by a line through each part between resets."""
    seconds, knots = clock.seconds(np.arange(clock.rows)), list[tuple[float, float]]()
    for rows in np.split(np.arange(clock.rows), np.add(resets, 1).astype(int)):
        ends = seconds[rows[[0, -1]]]
        fitted = (
            np.polyval(np.polyfit(seconds[rows], stamps[rows], 1), ends) if len(rows) > 1 else stamps[rows[[0, -1]]]
        )
        knots += zip(fitted, ends, strict=True)
    theirs, ours = np.transpose(knots)
    return lambda times: np.interp(times, theirs, ours) + times - times.clip(theirs[0], theirs[-1])


def _channels(stream: Any, clock: Clock, sfreq: float) -> list[Channel]:
    info, channels = stream["info"], []
    described = _field(_field(info, "desc"), "channels")
    listed = described.get("channel", []) if isinstance(described, dict) else []
    for place, values in enumerate(stream["time_series"].T):
        about = listed[place] if place < len(listed) else {}
        name = _field(about, "label") or _field(about, "name") or f"{_field(info, 'type') or 'ch'} {place + 1}"
        channel = Channel(name, clock.place(values.astype(np.float32)), sfreq, _field(about, "unit"))
        kind = _kind(_field(about, "type") or _field(info, "type"))
        channel = by_default(channel, IGNORE if re.search(r"\baux\b|^aux\d", name, re.I) else kind)
        is_state = _STATE.search(f"{_field(info, 'type')} {_field(about, 'type')}")
        channels.append(replace(channel, kind=IGNORE) if is_state else channel)
    if not listed:  # such a stream may end in a battery, a counter and a flag
        kinds = list(takewhile(bool, (housekeeping(channel.samples) for channel in reversed(channels))))
        for place, kind in enumerate(kinds if len(kinds) < len(channels) else [], start=1):
            channels[-place] = replace(channels[-place], kind=kind)
    return channels
