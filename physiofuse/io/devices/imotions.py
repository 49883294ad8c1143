"""iMotions: one table for all sensors, whose columns are named `Signal (unit) (Sensor)`. Each fills its own rows."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from physiofuse.io.body import Body
from physiofuse.io.devices import shimmer
from physiofuse.io.header import header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.text import clean
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel, modality_of
from physiofuse.signals.contents import Contents, Event, from_one_start

_TITLE = re.compile(r"(.+?)\s*(?:\(([^()]*(?:\([^()]*\))?)\))?\s*\(([^()]+)\)")
_SHIMMER = re.compile(r"\b(CAL|RAW)\b|^(Heart Rate|IBI) (PPG|ECG)")
_MEASURE = re.compile(r"average|asymmetry|psd|\bhz\b|quality|valid", re.I)
_MARKS = ("StimulusName", "SourceStimuliName", "MarkerText", "LiveMarker", "PostMarker", "MarkerName")


def read_text(text: Text) -> Contents | None:
    if (header := header_like(text, lambda cells: {"eventsource", "timestamp"} <= set(map(_key, cells)))) is None:
        return None
    if not {"EventSource", "Timestamp"} <= set(header.names):
        raise text.error("it is an iMotions export whose columns have been renamed. Use the file as it was exported.")
    titles = [found.groups("") if (found := _TITLE.fullmatch(name)) else (name, "", "") for name in header.names]
    stamp, marks = header.names.index("Timestamp"), [n for n, name in enumerate(header.names) if name in _MARKS]
    sensors, clocks, others = defaultdict(list), {}, []
    for place, (name, _, sensor) in enumerate(titles):
        if name == "Timestamp CAL":
            clocks[sensor] = place
        elif "Timestamp" not in name and (_SHIMMER.search(name) or (modality_of(name) and not _MEASURE.search(name))):
            sensors[sensor, bool(_SHIMMER.search(name))].append(place)
        elif place not in (stamp, *marks):
            others.append(Channel(header.names[place], np.empty(0), 1.0, kind=REPEAT if "Hz" in name else IGNORE))
    used = [stamp, *clocks.values(), *marks, *(place for places in sensors.values() for place in places)]
    body = read_body(text, header, times=[stamp, *clocks.values()], words=marks, only=used)
    unit_s, parts = 1.0 if stamp in body.dated else 1e-3, []
    for (sensor, is_shimmer), places in sensors.items():
        places = [place for place in places if place in body.numbers and np.isfinite(body.numbers[place]).any()]
        if not places or (own := body.where_filled(places)).count < 2:
            continue
        time = clocks.get(sensor, stamp) if is_shimmer else stamp
        if time != stamp:  # a row of another sensor may repeat this one's last sample
            own = own.without(np.flatnonzero(np.diff(own.times(time)) == 0) + 1)
        clock = own.clock(time, 1e-3, nominal=shimmer.RATES, within=0.001, bursts=time == stamp)
        channels = [
            Channel(titles[n][0], clock.place(own.numbers[n]), clock.sfreq, _unit(*titles[n][:2])) for n in places
        ]
        if is_shimmer:
            channels = shimmer.sorted_out(channels)
        named = (replace(c, name=f"{c.name} ({c.unit})") if c.kind == REPEAT else c for c in channels)
        parts += [(channel, float(own.times(stamp)[0]) * unit_s) for channel in named]
        text.notes += clock.notes
    channels, start = from_one_start(parts)
    events = sorted(event for place in marks for event in _events(body, place, body.times(stamp) * unit_s - start))
    begun = re.search(r"Unix time: *(\d+)", header.preamble) if stamp not in body.dated else None
    return Contents(
        [*channels, *others], text.notes, unix_time(start + (int(begun[1]) if begun else 0)), events, "iMotions"
    )


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _unit(name: str, stated: str) -> str:
    """The micro sign is the first thing that a wrong code page spoils."""
    if "iemens" in stated or (not stated and "Conductance" in name):
        return "uS"
    return stated or ("kOhm" if "Resistance" in name else "mV" if re.search("(PPG|E[CM]G).* CAL", name) else "")


def _events(body: Body, place: int, seconds: np.ndarray) -> list[Event]:
    cells = body.words[place]
    rows, texts = cells.index.to_numpy(), cells.to_numpy()
    firsts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | (texts != np.roll(texts, 1)))
    starts, ends = seconds[rows[firsts]].clip(min=0), seconds[rows[np.roll(firsts, -1) - 1]].clip(min=0)
    return list(map(Event, starts.round(6).tolist(), (ends - starts).round(6).tolist(), map(clean, texts[firsts])))
