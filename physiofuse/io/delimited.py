"""Recordings in delimited text of no known device: a column per channel, and a row per sample."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from physiofuse.io import beat_lists
from physiofuse.io.body import Body
from physiofuse.io.clock import Clock, Counter, at_rate
from physiofuse.io.columns import ends_astray, has_thousands_points, held_for, own_samples, set_aside, stray_rows
from physiofuse.io.header import TIME, Header, read_header
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import split
from physiofuse.io.timestamps import TIME_UNITS, guess_unit, since_1970, unix_time
from physiofuse.signals.channels import (
    ELECTRICAL,
    IGNORE,
    NO_NUMBERS,
    REPEAT,
    UNNAMED,
    Channel,
    Verdict,
    is_trigger,
    recognise,
)
from physiofuse.signals.contents import Contents
from physiofuse.support.errors import PhysiofuseError, listed, shown

_ANY_SIGNAL = re.compile(r"samples?", re.I)


@dataclass(frozen=True)
class Timing:
    """What a device's reader knows of the rate, beyond what the header says.

    `stated` is the rate from another file, `usual` are the rates that the device can have, and `counter` is the place
    of a column that counts the samples. `bursts` is as for `read_clock`.
    """

    stated: float | None = None
    usual: Sequence[float] = ()
    counter: int | None = None
    bursts: bool = False


def read_delimited(
    text: Text, sfreq: float | None, header: Header | None = None, timing: Timing | None = None
) -> Contents:
    """The rate is `sfreq`, or else one stated above the header, or the time column's."""
    header = header or read_header(text.path, text.head)
    _check_is_wide(text, header)
    timed = [n for n, name in enumerate(header.names) if TIME.fullmatch(name.lower().replace("_", " "))][:1]
    triggers = [n for n, name in enumerate(header.names) if is_trigger(name)]
    body = read_body(text, header, times=timed, words=triggers)
    if body.count < 2:
        raise PhysiofuseError(f"{shown(text.path)} has fewer than two samples. Check that it is the right file.")

    named = [Channel(name, np.empty(0), 1.0, unit) for name, unit in zip(header.names, header.units, strict=True)]
    untimed = [place for place in body.numbers if place not in timed]
    if len(untimed) == 1 and _ANY_SIGNAL.fullmatch(header.names[untimed[0]]):  # beside others, it counts the samples
        named[untimed[0]] = replace(named[untimed[0]], kind=UNNAMED)
    verdicts, time = recognise(named), next(iter(timed), None)
    beats = _beat_list(body, time, verdicts)
    if beats:
        return beats
    grouped = [place for place in untimed if has_thousands_points(body.numbers[place])]
    if grouped:
        raise text.error(
            f"{header.names[grouped[0]]} has numbers like 1.234 among far larger whole ones, as if a point marked the "
            "thousands. Write them with no thousands separator."
        )
    kinds = set_aside({place: body.numbers[place] for place in untimed}, verdicts)
    body = _without_stray_rows(body, [n for n, kind in kinds.items() if not kind], bool(timed), sfreq)
    clock = _clock(body, time, sfreq, any(each.modality in ELECTRICAL for each in verdicts), timing or Timing())
    check_samples(text.path, clock.length * len(header.names))

    channels = {}
    for place, channel in enumerate(named):
        if channel.name and place not in timed:
            if place not in body.numbers:
                channels[place] = replace(channel, kind=NO_NUMBERS if verdicts[place].modality else IGNORE)
                continue
            kind = kinds.get(place) or channel.kind
            if beat_lists.INTERVALS.fullmatch(channel.name) and channel.unit in ("ms", "s"):
                kind = REPEAT  # held at the rows' rate, and not in siemens
            samples, stride = own_samples(clock.place(body.numbers.pop(place)))
            channels[place] = replace(channel, samples=samples, sfreq=clock.sfreq / stride, kind=kind)
    events = sorted(event for place in triggers for event in body.marks(place, clock))
    notes = [note.replace("it skips", "its time column skips") for note in clock.notes] if timed else clock.notes
    notes += _drop_held_values(channels, verdicts) if timed else []
    start = unix_time(clock.start)
    return Contents(
        list(channels.values()), [*text.notes, *notes], start, events, "text", start_has_zone=clock.has_zone
    )


def _drop_held_values(channels: dict[int, Channel], verdicts: Sequence[Verdict]) -> list[str]:
    """Give a slower sensor, whose samples are repeated to fill the rows, its own rate. In place; returns notes."""
    sensors, notes = defaultdict(list), []
    for place, channel in channels.items():
        if verdicts[place].modality and channel.kind is None:
            sensors[verdicts[place].modality, channel.sfreq].append(place)
    for (_, sfreq), places in sensors.items():
        stride = held_for([channels[place].samples for place in places])
        if stride == 1:
            continue
        for place in places:
            channels[place] = replace(channels[place], samples=channels[place].samples[::stride], sfreq=sfreq / stride)
        names = listed(channels[place].name for place in places)
        notes.append(f"{names}: each value is repeated for {stride} rows, so the rate is {sfreq / stride:g} Hz")
    return notes


def _beat_list(body: Body, time: int | None, verdicts: Sequence[Verdict]) -> Contents | None:
    """The heart rate, if the file has a row for each beat."""
    names = body.header.names
    place = next((n for n in body.numbers if beat_lists.INTERVALS.fullmatch(names[n])), None)
    if place is None or any(verdict.modality not in (None, "hr") for verdict in verdicts):
        return None
    intervals = beat_lists.in_seconds(body.numbers[place])
    if intervals is None:
        return None
    stamps, start, has_zone = None, None, False
    if time is not None:
        times = body.times(time)
        stated = 1.0 if time in body.dated else TIME_UNITS.get(body.header.units[time].lower())
        units = [stated] if stated else [1.0, 1e-3, 1e-6, 1e-7, 1e-9]
        unit_s = next((u for u in units if beat_lists.is_row_per_beat(intervals, (times - times[0]) * u)), None)
        if unit_s is None:
            return None
        first, has_zone = since_1970(float(times[0]), unit_s)
        has_zone = time in body.zoned if time in body.dated else has_zone
        start = unix_time(first)
        # Elapsed times count from the recording's start, which comes a beat or so before the first row.
        stamps = (times - times[0]) * unit_s + (first if 0 <= first < 10 else 0)
    others = [
        Channel(name, np.empty(0), 1.0, kind=REPEAT if verdicts[n].modality else IGNORE)
        for n, name in enumerate(names)
        if name and n not in (place, time)
    ]
    rate = beat_lists.heart_rate(body.text.path, names[place], intervals, stamps)
    return Contents([rate, *others], body.text.notes, start, device="beat intervals", start_has_zone=has_zone)


def _check_is_wide(text: Text, header: Header) -> None:
    for place, name in enumerate(header.names):
        if re.fullmatch(r"(channel|electrode|sensor|signal|variable)([ _]?(name|type))?", name, re.I):
            rows = [split(line, header.delimiter) for number, line in text.filled[:200] if number >= header.first]
            cells = [row[place] for row in rows if len(row) > place and row[place][:1].isalpha()]
            if all(map(all, rows)) and sum(one != following for one, following in pairwise(cells)) > len(rows) / 2:
                raise text.error(
                    f"its column {name} shows that channels take turns in the rows. Give each channel a column."
                )


def _without_stray_rows(body: Body, signals: list[int], is_timed: bool, sfreq: float | None) -> Body:
    astray = [place for place in signals if ends_astray(body.numbers[place])]
    if astray:
        body.text.notes.append(
            f"line {body.line(body.count - 1)} lies far outside all earlier rows, and so counts as missing"
        )
        for place in astray:
            body.numbers[place][-1] = np.nan
    count = stray_rows([body.numbers[place] for place in signals], sfreq)
    if not count:
        return body
    lines = f"line {body.line(0)} lies" if count == 1 else f"lines {body.line(0)} to {body.line(count - 1)} lie"
    remedy = "If that is a header, start it with #; for a sample that went wrong, write NaN"
    if not is_timed:
        body.text.notes.append(
            f"{lines} far outside all later rows, and so {'was' if count == 1 else 'were'} left out. {remedy}"
        )
        return body.without(np.arange(count))
    verb = "counts" if count == 1 else "count"
    body.text.notes.append(f"{lines} far outside all later rows, and so {verb} as missing. {remedy}")
    for place in signals:
        body.numbers[place][:count] = np.nan
    return body


def _clock(body: Body, time: int | None, sfreq: float | None, is_fast: bool, timing: Timing) -> Clock:
    """The time column places the rows. It must not contradict a stated rate, and gives way to `sfreq`."""
    path, notes, stated, clock = body.text.path, body.text.notes, None, None
    problem = f"{shown(path)} has no time column, so its rate is unknown."
    try:
        rates = [] if sfreq else [timing.stated] if timing.stated else body.header.stated_rates()
        stated = next(iter(rates), None)
        if len(rates) > 1:
            notes.append(f"it states several rates, of which {stated:g} Hz comes first; give sfreq if another is meant")
    except ValueError as error:
        problem = f"{shown(path)} states the unclear rate {str(error)!r}."
    rate, remedy = sfreq or stated, "Give sfreq: a manifest column, or --sfreq on the command line."
    counter = None if timing.counter is None else Counter.of(body.column(timing.counter))
    if time is not None:
        try:
            unit_s = _time_unit(body, time, rate, is_fast)
            nominal = [rate] if rate else timing.usual
            clock = body.clock(time, unit_s, nominal=nominal, within=0.02, counter=counter, bursts=timing.bursts)
        except PhysiofuseError as error:
            if "changes its pace" in error.cause and not sfreq:
                raise  # no rate that the user could give would be right
            problem = str(error)
            notes.append(f"its time column was not used, so gaps go unseen: {error.cause.rstrip('.')}")
    if clock is None or time is None:
        if rate:
            return Clock(rate, body.count, counter.positions if counter else None)
        if time is None and len(body.numbers) == 1 and _may_be_beat_intervals(*body.numbers.values()):
            remedy = f"If it lists the intervals between beats, put the header RR (ms) above them. If not: {remedy}"
        raise PhysiofuseError(f"{problem} {remedy}")
    if not rate or clock.sfreq == rate:
        return clock
    mismatch = abs(clock.sfreq / rate - 1)
    if stated and mismatch > 0.05:
        raise PhysiofuseError(
            f"{shown(path)} states {stated:g} Hz, and its time column says {clock.sfreq:.4g} Hz. {remedy}"
        )
    if stated:
        notes.append(f"it states {stated:g} Hz; its time column says {clock.sfreq:.5g} Hz, which was used")
        return clock
    if mismatch <= 0.02 and clock.sfreq < rate:
        return at_rate(clock, (body.numbers[time] - body.numbers[time][0]) * unit_s, rate)
    notes.append(f"its time column says {clock.sfreq:.4g} Hz; the given sfreq of {sfreq:g} Hz was used")
    return replace(clock, sfreq=rate)


def _may_be_beat_intervals(values: np.ndarray) -> bool:
    return beat_lists.in_seconds(values) is not None and np.nanmin(values) > 0 and np.nanmax(values) > 250


def _time_unit(body: Body, time: int, rate: float | None, is_fast: bool) -> float:
    name = body.header.names[time]
    stated = 1.0 if time in body.dated else TIME_UNITS.get(body.header.units[time].lower())
    unit_s = stated or guess_unit(body.times(time), rate, is_fast)
    if not unit_s:
        raise body.text.error(f"{name} may be in s or ms or us, and its header does not say, as in {name} (ms).")
    return unit_s
