"""XDF, through pyxdf: Lab Streaming Layer's streams, each with its own clock, put on that of the largest."""

import io
import logging
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.clock import USUAL_TOLERANCE_S, Clock, UnusableTimes, read_clock
from physiofuse.io.columns import housekeeping
from physiofuse.io.limits import BoundedReader, check_samples, check_size
from physiofuse.signals.channels import IGNORE, Channel, by_default, is_trigger, modality_of
from physiofuse.signals.contents import Contents, Event, from_one_start, status_events
from physiofuse.support.errors import PhysiofuseError, counted, first_line, shown
from physiofuse.support.progress import library_notes

_MAX_BYTES = 2_000_000_000
_TOLERANCE_S = 0.02  # by which another stream may drift from the largest, and keep its stated rate
_SMOOTHED_S = 5.0
_STATE = re.compile("quality|impedance|battery|power|metric", re.I)


def is_file(start: bytes) -> bool:
    """Whether a file that begins with these bytes is XDF."""
    return start.startswith(b"XDF:")


def read(path: Path) -> Contents:
    """Read an XDF file. Its regular streams are the channels, and its markers the events."""
    import pyxdf

    check_size(path, _MAX_BYTES, "an XDF file")
    try:
        with library_notes("pyxdf", logging.ERROR) as damage, BoundedReader(io.FileIO(path)) as file:
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
        notes = [f"it is damaged, and only what is whole was read: {damage[0]}"] if damage else []
        return _contents(path, [stream for stream in streams if len(stream["time_stamps"])], notes)
    except (PhysiofuseError, MemoryError):
        raise
    except Exception as error:  # pyxdf fails in many ways on a damaged file
        raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Copy it again.") from None


def _contents(path: Path, streams: list[Any], notes: list[str]) -> Contents:
    regular = list(filter(_is_regular, streams))
    marks = [s for s in streams if not any(s is other for other in regular)]
    if not regular:
        return Contents([], [*notes, "it has no stream at a regular rate"], device="XDF")
    reference = max(regular, key=lambda s: (_kind(_field(s["info"], "type")) == "eeg", s["time_series"].size))
    resets = [last for _, last in reference["info"]["clock_segments"][:-1]]
    own_clock = _clock(reference["time_stamps"], reference, resets, notes)
    to_seconds = _time_map(reference["time_stamps"], own_clock, resets)
    if resets:
        notes.append(
            f"it has {counted(len(resets), 'reset')} of its clock, and the parts were joined without their pauses"
        )
    parts, events = [], []
    for stream in regular:
        clock, start = own_clock, 0.0
        if stream is not reference:
            seconds = to_seconds(stream["time_stamps"])
            clock = _clock(seconds, stream, [], notes, _TOLERANCE_S)
            start = float(np.median(seconds - clock.seconds(np.arange(clock.rows))))
        check_samples(path, clock.length * stream["time_series"].shape[1])
        for channel in _channels(stream, clock):
            parts.append((channel, start))
            if is_trigger(channel.name):
                events += [e._replace(onset=e.onset + start) for e in status_events(channel.samples, clock.sfreq)]
    channels, start = from_one_start(parts)
    for stream in marks:
        is_text = _field(stream["info"], "channel_format") == "string"
        if is_text or _is_markers(stream):
            texts = (" ".join(map(str if is_text else "{:g}".format, row)).strip() for row in stream["time_series"])
            events += [
                Event(at, 0.0, text) for at, text in zip(to_seconds(stream["time_stamps"]).tolist(), texts, strict=True)
            ]
        else:
            notes.append(f"left out the stream {_field(stream['info'], 'name')}: it has no regular rate")
    return Contents(channels, notes, None, sorted(e._replace(onset=float(e.onset - start)) for e in events), "XDF")


def _is_markers(stream: Any) -> bool:
    about = f"{_field(stream['info'], 'type')} {_field(stream['info'], 'name')}"
    return bool(re.search("marker|event|trig|stim", about, re.I))


def _is_regular(stream: Any) -> bool:
    """A stream of markers may state a rate, though it sends a sample only when something happens."""
    stamps = stream["time_stamps"]
    if _field(stream["info"], "channel_format") == "string" or not _rate(stream) or len(stamps) < 2:
        return False
    is_sparse = (len(stamps) - 1) / _rate(stream) < 0.2 * np.ptp(stamps)
    return not (is_sparse and _is_markers(stream))


def _field(node: Any, key: str) -> Any:
    return (node.get(key) or [""])[0] or "" if isinstance(node, dict) else ""


def _rate(stream: Any) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _kind(stated: str) -> str | None:
    return modality_of(stated) if stated.strip() else None


def _clock(
    stamps: np.ndarray, stream: Any, resets: list[int], notes: list[str], tolerance_s: float = USUAL_TOLERANCE_S
) -> Clock:
    """The parts on either side of a reset of the clock are joined. Adds to `notes`."""
    name, stated = _field(stream["info"], "name"), _rate(stream)
    steps = np.diff(stamps)
    steps[resets] = 1 / stated
    joined = np.concatenate([[0], steps.cumsum()])
    try:
        clock = read_clock(joined, nominal=[stated], within=0.5, tolerance_s=tolerance_s, bursts=True)
    except UnusableTimes as error:
        notes.append(f"{name}: its time {error}, so its stated rate was used, and gaps go unseen")
        return Clock(stated, len(stamps))
    if resets and clock.sfreq != stated:  # the parts need not share a measured rate
        notes.append(f"{name} is read at its stated {stated:g} Hz, though its stamps say {clock.sfreq:.4g} Hz")
        clock = replace(clock, sfreq=stated, stray_s=0.0)
    elif abs(clock.sfreq / stated - 1) > 0.02:
        notes.append(f"it states {stated:g} Hz; its time stamps say {clock.sfreq:.4g} Hz, which was used")
    notes += [f"{name}: {note}" for note in clock.notes]
    return clock


def _time_map(stamps: np.ndarray, clock: Clock, resets: list[int]) -> Callable[[np.ndarray], np.ndarray]:
    """From the file's time to seconds of this stream. It follows the stamps, less their jitter."""
    seconds, ours, theirs = clock.seconds(np.arange(clock.rows)), [], []
    for rows in np.split(np.arange(clock.rows), np.add(resets, 1).astype(int)):
        blocks = np.array_split(rows, max(1, round(len(rows) / max(50, _SMOOTHED_S * clock.sfreq))))
        lateness = np.array([np.median(stamps[block] - seconds[block]) for block in blocks])
        knots = [seconds[rows[0]], *(np.median(seconds[block]) for block in blocks), seconds[rows[-1]]]
        ours += knots
        theirs += (knots + np.pad(lateness, 1, mode="edge")).tolist()
    rising = np.maximum.accumulate(theirs)
    return lambda times: np.interp(times, rising, ours) + times - times.clip(rising[0], rising[-1])


def _channels(stream: Any, clock: Clock) -> list[Channel]:
    info, channels = stream["info"], []
    described = _field(_field(info, "desc"), "channels")
    listed = described.get("channel", []) if isinstance(described, dict) else []
    for place, values in enumerate(stream["time_series"].T):
        about = listed[place] if place < len(listed) else {}
        name = _field(about, "label") or _field(about, "name") or f"{_field(info, 'type') or 'ch'} {place + 1}"
        channel = Channel(name, clock.place(values.astype(np.float32)), clock.sfreq, _field(about, "unit"))
        kind = _kind(_field(about, "type") or _field(info, "type"))
        channel = by_default(channel, IGNORE if re.search(r"\baux\b|^aux\d", name, re.I) else kind)
        is_state = _STATE.search(f"{_field(info, 'type')} {_field(about, 'type')}")
        channels.append(replace(channel, kind=IGNORE) if is_state else channel)
    if not listed:  # such a stream may end in a battery, a counter and a flag
        kinds = list(takewhile(bool, (housekeeping(channel.samples) for channel in reversed(channels))))
        for place, kind in enumerate(kinds if len(kinds) < len(channels) else [], start=1):
            channels[-place] = replace(channels[-place], kind=kind)
    return channels
