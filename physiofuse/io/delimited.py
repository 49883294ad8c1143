"""Recordings in delimited text of no known device: a column per channel, and a row per sample."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from physiofuse.io.body import Body
from physiofuse.io.columns import ends_astray, own_samples, set_aside, stray_rows
from physiofuse.io.header import TIME, Header, read_header
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import split
from physiofuse.io.timestamps import TIME_UNITS, Clock, guess_unit, to_full_length, unix_time
from physiofuse.signals.channels import ELECTRICAL, IGNORE, Channel, is_trigger, recognise
from physiofuse.signals.contents import Contents
from physiofuse.support.errors import PhysiofuseError, shown


def read_delimited(text: Text, sfreq: float | None, header: Header | None = None) -> Contents:
    """The rate is `sfreq`, or else one stated above the header, or the time column's."""
    header = header or read_header(text.path, text.head)
    _check_is_wide(text, header)
    timed = [n for n, name in enumerate(header.names) if TIME.fullmatch(name.lower().replace("_", " "))][:1]
    triggers = [n for n, name in enumerate(header.names) if is_trigger(name)]
    body = read_body(text, header, times=timed, words=triggers)
    if body.count < 2:
        raise PhysiofuseError(f"{shown(text.path)} has fewer than two samples. Check that it is the right file.")

    verdicts = recognise(
        [Channel(name, np.empty(0), 1.0, unit) for name, unit in zip(header.names, header.units, strict=True)]
    )
    kinds = set_aside({n: values for n, values in body.numbers.items() if n not in timed}, verdicts)
    body = _without_stray_rows(body, [n for n, kind in kinds.items() if not kind], bool(timed), sfreq)
    clock = _clock(body, timed[0] if timed else None, sfreq, any(each.modality in ELECTRICAL for each in verdicts))
    check_samples(text.path, clock.length * len(header.names))

    channels = []
    for number, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
        if name and number not in timed:
            kind = kinds.get(number) if number in body.numbers else IGNORE
            samples, stride = own_samples(clock.place(body.numbers.pop(number))) if kind != IGNORE else (np.empty(0), 1)
            channels.append(Channel(name, samples, clock.sfreq / stride, unit, kind))
    events = sorted(event for place in triggers for event in body.marks(place, clock))
    notes = [note.replace("it skips", "its time column skips") for note in clock.notes]
    return Contents(channels, [*text.notes, *notes], unix_time(clock.start), events, "text")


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
    if astray := [place for place in signals if ends_astray(body.numbers[place])]:
        body.text.notes.append(
            f"line {body.line(body.count - 1)} lies far outside all earlier rows, and so counts as missing"
        )
        for place in astray:
            body.numbers[place][-1] = np.nan
    if not (count := stray_rows([body.numbers[place] for place in signals], sfreq)):
        return body
    lines = f"line {body.line(0)} lies" if count == 1 else f"lines {body.line(0)} to {body.line(count - 1)} lie"
    remedy = "If that is a header, start it with #; for a sample that went wrong, write NaN"
    if not is_timed:
        body.text.notes.append(
            f"{lines} far outside all later rows, and so {'was' if count == 1 else 'were'} left out. {remedy}"
        )
        return body.without(np.arange(count))
    body.text.notes.append(f"{lines} far outside all later rows, and so count{'s' * (count == 1)} as missing. {remedy}")
    for place in signals:
        body.numbers[place][:count] = np.nan
    return body


def _clock(body: Body, time: int | None, sfreq: float | None, is_fast: bool) -> Clock:
    """The time column places the rows. It must not contradict a stated rate, and gives way to `sfreq`."""
    path, notes, stated, clock = body.text.path, body.text.notes, None, None
    problem = f"{shown(path)} has no time column, so its rate is unknown."
    try:
        rates = [] if sfreq else body.header.stated_rates()
        stated = next(iter(rates), None)
        if len(rates) > 1:
            notes.append(f"it states several rates, of which {stated:g} Hz comes first; give sfreq if another is meant")
    except ValueError as error:
        problem = f"{shown(path)} states the unclear rate {str(error)!r}."
    rate, remedy = sfreq or stated, "Give sfreq: a manifest column, or --sfreq on the command line."
    if time is not None:
        try:
            unit_s = _time_unit(body, time, rate, is_fast)
            clock = body.clock(time, unit_s, nominal=[rate] if rate else [], within=0.02)
        except PhysiofuseError as error:
            problem = str(error)
            notes.append(f"its time column was not used, so gaps go unseen: {error.cause.rstrip('.')}")
    if clock is None or time is None:
        if not rate:
            raise PhysiofuseError(f"{problem} {remedy}")
        return Clock(rate, body.count)
    if not rate:
        return clock
    if clock.sfreq == rate:
        return to_full_length(clock, (body.numbers[time] - body.numbers[time][0]) * unit_s) if sfreq else clock
    if stated:
        raise PhysiofuseError(
            f"{shown(path)} states {stated:g} Hz, and its time column says {clock.sfreq:.4g} Hz. {remedy}"
        )
    notes.append(f"its time column says {clock.sfreq:.4g} Hz; the given sfreq of {sfreq:g} Hz was used")
    return replace(clock, sfreq=rate)


def _time_unit(body: Body, time: int, rate: float | None, is_fast: bool) -> float:
    name = body.header.names[time]
    stated = 1.0 if time in body.dated else TIME_UNITS.get(body.header.units[time].lower())
    if not (unit_s := stated or guess_unit(body.times(time), rate, is_fast)):
        raise body.text.error(f"{name} may be in s or ms, and its header does not say, as in {name} (ms).")
    return unit_s
