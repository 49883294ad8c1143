"""Shimmer Consensys: columns named `<device>_<signal>_CAL` or `_UNCAL`, above a row of units."""

import re
from dataclasses import replace

import numpy as np

from physiofuse.io.body import Body
from physiofuse.io.header import below, header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import split
from physiofuse.io.timestamps import TIME_UNITS, guess_unit, unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel
from physiofuse.signals.contents import Contents, coded_events, from_one_start
from physiofuse.signals.units import COUNTS, UNSCALED, parse_unit

RATES = (10.24, 51.2, 102.4, 204.8)  # 32,768 Hz divided; the others are whole
_TIME = re.compile(r"(.*?)_?(System_)?Timestamp\w*?_(UN)?CAL", re.I)
# In order. Whatever else a board records is its own state, or a bare pin.
_KINDS = {
    "status|(?<!wide )range|quality|ibi": IGNORE,
    "to ?hr|heart rate": "hr",
    "resp": "resp",
    "gsr": "eda",
    "ppg": "bvp",
    "ecg": "ecg",
    "emg": "emg",
    "skin temp": "temp",
    "accel": "acc",
}
_USUAL_UNITS = {"conductance": "uS", "resistance": "kOhm", "ecg|emg|ppg": "mV", "accel": "m/s2", "temp": "degC"}


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not Shimmer's."""
    header = header_like(text, lambda cells: any(map(_TIME.fullmatch, cells)))
    if header is None:
        return None
    names, units = header.names, None
    place, line = next(((n, line) for n, line in text.filled if n >= header.first), (0, "0"))
    if not any(re.match(r"-?\d", cell) for cell in split(line, header.delimiter)):
        units = [*split(line, header.delimiter), *header.units]
        header = below(text, place + 1, names, header.delimiter)
    clocks = {n: found[1] for n, name in enumerate(names) if (found := _TIME.fullmatch(name))}
    body = read_body(text, header, times=clocks)
    parts, marks, notes, has_zone = [], [], text.notes, False
    for device in dict.fromkeys(clocks.values()):
        timers = [n for n in clocks if clocks[n] == device]
        time = min(
            timers,
            key=lambda n: ("UNCAL" in names[n].upper(), "system" in names[n].lower(), "unix" not in names[n].lower()),
        )
        owned = [
            n for n, name in enumerate(names) if n not in clocks and name.startswith(f"{device}_" if device else "")
        ]
        if not owned:
            continue
        own = body.where_filled([n for n in owned if n in body.numbers] or [time])
        clock = own.clock(time, _time_unit(own, time, units[time] if units else ""), nominal=RATES, within=0.001)
        has_zone = clock.has_zone
        prefix, channels = len(device) + bool(device), []
        for n in owned:
            name = re.sub(r"_CAL$", "", names[n][prefix:])
            unit = (
                units[n] if units else next((u for word, u in _USUAL_UNITS.items() if re.search(word, name, re.I)), "")
            )
            channels.append(
                Channel(name, clock.place(own.numbers[n]) if n in own.numbers else np.empty(0), clock.sfreq, unit)
            )
            if "event" in name.lower():
                marks += [
                    e._replace(onset=e.onset + clock.start) for e in coded_events(channels[-1].samples, clock.sfreq)
                ]
        parts += [(channel, clock.start) for channel in sorted_out(channels)]
        notes += clock.notes
    channels, start = from_one_start(parts)
    events = sorted(event._replace(onset=event.onset - start) for event in marks)
    return Contents(channels, notes, unix_time(start), events, "Shimmer", start_has_zone=has_zone)


def _time_unit(body: Body, place: int, stated: str) -> float:
    """Seconds per unit. Consensys writes milliseconds, and the board's own ticks are of 32,768 Hz."""
    name = body.header.names[place]
    if place in body.dated or stated.lower() in TIME_UNITS:
        return TIME_UNITS.get(stated.lower(), 1.0)
    times = body.times(place)
    if times[0] >= 1e15 and (unit_s := guess_unit(times, None, is_fast=False)):
        return unit_s
    if "UNCAL" in name.upper() or stated.lower() == "ticks":
        return 1 / 32768
    if stated:
        raise body.text.error(f"{name} is in {stated[:20]!r}, which is no known unit of time. Write ms or s there.")
    return 1e-3


def sorted_out(channels: list[Channel]) -> list[Channel]:
    """One board's channels with their kinds. Each sensor is kept once, in its best form."""
    found = []
    for channel in channels:
        words = channel.name.lower().replace("_", " ")
        kind = next((kind for pattern, kind in _KINDS.items() if re.search(pattern, words)), IGNORE)
        if kind == "hr":
            channel = replace(channel, samples=np.where(channel.samples < 0, np.nan, channel.samples), unit="bpm")
        elif re.search(r"\b(uncal|raw)\b", words):
            channel = replace(channel, unit=COUNTS)
        found.append(replace(channel, kind=kind if len(channel.samples) else IGNORE))

    def rank(channel: Channel) -> tuple[bool, bool, bool]:
        unit = (parse_unit(channel.unit) or (channel.unit,))[0]
        return unit in UNSCALED, unit == "ohm", "_WR_" in channel.name or "Wide" in channel.name

    best = {c.kind: min(rank(other) for other in found if other.kind == c.kind) for c in found}
    if "hr" in best and ("bvp" in best or "ecg" in best):  # the software's rate is of use only without the wave
        found = [replace(c, kind=REPEAT) if c.kind == "hr" else c for c in found]
    return [c if c.kind in (IGNORE, REPEAT) or rank(c) == best[c.kind] else replace(c, kind=REPEAT) for c in found]
