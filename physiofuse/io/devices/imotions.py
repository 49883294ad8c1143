"""iMotions: one table for all sensors, of which each fills its own rows.

Before version 8, a column is named `Signal (unit) (Sensor)`. Since then, each sensor's columns follow an
`EventSource` of their own.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from physiofuse.io.body import Body
from physiofuse.io.devices import shimmer
from physiofuse.io.header import Header, header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel, modality_of
from physiofuse.signals.contents import Contents, Event, from_one_start
from physiofuse.signals.montage import electrode

_TITLE = re.compile(r"(.+?)\s*(?:\(([^()]*(?:\([^()]*\))?)\))?\s*\(([^()]+)\)")
_SHIMMER = re.compile(r"\b(CAL|RAW)\b|^(Heart Rate|IBI) (PPG|ECG)")
_MEASURE = re.compile(r"average|asymmetry|psd|\bhz\b|quality|valid|eye_pupil", re.I)
_PROCESSED = re.compile(r"Preprocessed|Interpolated|^GSR Raw$")  # by its notebooks, from a Shimmer's GSR RAW
_USUAL_UNITS = {"Resistance": "kOhm", "(PPG|E[CM]G).* CAL": "mV", "Accelerometer.* CAL": "m/s2"}
_RATES = (30, 60, 120, 128, 256, 300)
_MARKS = ("StimulusName", "SourceStimuliName", "MarkerText", "LiveMarker", "PostMarker", "MarkerName")


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not iMotions'."""
    header = _header(text)
    if header is None:
        return None
    titles = _titles(header.names)
    stamp = header.names.index("Timestamp")
    marks = [n for n, name in enumerate(header.names) if _key(name) in map(_key, _MARKS)]
    source = [n for n, name in enumerate(header.names) if name == "EventSource"][:1]
    recorded = {name for name, _, sensor in titles if sensor == "Raw"}
    unprocessed = {modality_of(name) for name, *_ in titles if not _PROCESSED.search(name)}
    sensors, clocks, others = defaultdict(list), {}, []
    for place, (name, _, sensor) in enumerate(titles):
        is_processed = bool(_PROCESSED.search(name)) and modality_of(name) in unprocessed
        is_cleaned_copy = is_processed or (sensor == "Decon" and name in recorded)
        is_signal = _SHIMMER.search(name) or (modality_of(name) and not _MEASURE.search(name))
        if name == "Timestamp CAL":
            clocks[sensor] = place
        elif is_signal and "Timestamp" not in name and not is_cleaned_copy:
            # A Shimmer samples all its signals at once. Another device may have a rate for each.
            sensors[sensor, "Shimmer" if _SHIMMER.search(name) else modality_of(name)].append(place)
        elif place not in (stamp, *marks):
            kind = REPEAT if "Hz" in name or is_cleaned_copy else IGNORE
            others.append(Channel(header.names[place], np.empty(0), 1.0, kind=kind))
    used = [stamp, *source, *clocks.values(), *marks, *(place for places in sensors.values() for place in places)]
    body = read_body(text, header, times=[stamp, *clocks.values()], words=[*marks, *source], only=used)
    unit_s, parts = 1.0 if stamp in body.dated else 1e-3, []
    sources = _rows_by_source(body, source[0]) if source else []
    for (sensor, group), every_place in sensors.items():
        is_shimmer = group == "Shimmer"
        for own, places in _deliveries(body, every_place, sources):
            time = clocks.get(sensor, stamp) if is_shimmer else stamp
            if time != stamp:  # a row of another sensor may repeat this one's last sample
                own = own.without(np.flatnonzero(np.diff(own.times(time)) == 0) + 1)
            clock = own.clock(time, 1e-3, nominal=(*shimmer.RATES, *_RATES), within=0.001, bursts=time == stamp)
            channels = [_channel(titles[place], clock.place(own.numbers[place]), clock.sfreq) for place in places]
            if is_shimmer:
                channels = shimmer.sorted_out(channels)
            named = (replace(c, name=f"{c.name} ({c.unit})") if c.kind == REPEAT else c for c in channels)
            parts += [(channel, float(own.times(stamp)[0]) * unit_s) for channel in named]
            text.notes += clock.notes
    channels, start = from_one_start(parts)
    events = sorted(event for place in marks for event in _events(body, place, body.times(stamp) * unit_s - start))
    begun = re.search(r"Unix time: *(\d+)", header.preamble) if stamp not in body.dated else None
    start_time = unix_time(start + (int(begun[1]) if begun else 0))
    return Contents([*channels, *others], text.notes, start_time, events, "iMotions", start_has_zone=bool(begun))


def _header(text: Text) -> Header | None:
    """The export of a single sensor has no `EventSource`, and is known by the sections above its header."""
    sections = {_key(line) for _, line in text.filled[:100] if line.lstrip(' "').startswith("#")}
    required = ["Timestamp"] if {"info", "data"} <= sections else ["Timestamp", "EventSource"]
    header = header_like(text, lambda cells: set(map(_key, required)) <= set(map(_key, cells)) and cells[0][:1] != "#")
    if header and not set(required) <= set(header.names):
        raise text.error("it is an iMotions export whose columns have been renamed. Use the file as it was exported.")
    return header


def _titles(names: list[str]) -> list[tuple[str, ...]]:
    """Each column's signal, unit and sensor. An Emotiv's electrode is named as in `AF3_Value`."""
    titles, sensor = [], ""
    for place, name in enumerate(names):
        if name == "EventSource":
            sensor = f"from column {place}"
        found = _TITLE.fullmatch(unicodedata.normalize("NFKC", name))
        if found:
            titles.append(found.groups(""))
        elif name.endswith("_Value") and electrode(site := name.removesuffix("_Value")):
            titles.append((site, "uV", "Emotiv"))
        else:
            titles.append((name, "", sensor))
    return titles


def _channel(title: tuple[str, ...], samples: np.ndarray, sfreq: float) -> Channel:
    name, stated_unit, _ = title
    if modality_of(name) == "pupil":
        samples = np.where(samples > 0, samples, np.nan)  # -1: the tracker has lost the eye
    return Channel(name, samples, sfreq, _unit(name, stated_unit))


def _rows_by_source(body: Body, place: int) -> list[np.ndarray]:
    """For each sensor that `EventSource` names, whether it delivered each row. The sensor with the fewest is first."""
    cells = body.words[place]
    sources: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(body.count, bool))
    for cell, rows in cells.groupby(cells).groups.items():
        for name in str(cell).split("|"):
            sources[name.strip()][rows] = True
    return sorted(sources.values(), key=np.count_nonzero)


def _deliveries(body: Body, places: list[int], sources: list[np.ndarray]) -> Iterator[tuple[Body, list[int]]]:
    """The columns of each sensor among `places`, with the rows that are its samples.

    Before version 8, a column holds its last value in the other sensors' rows. Its own sensor is then the source in
    whose rows it changes. A column that never changes goes with the first that does.
    """
    by_source, constant = defaultdict(list), []
    for place in (place for place in places if place in body.numbers):
        filled = np.flatnonzero(np.isfinite(body.numbers[place]))
        changes = filled[1:][np.diff(body.numbers[place][filled]) != 0]
        if len(changes):
            number = next((n for n, rows in enumerate(sources) if rows[changes].mean() > 0.98), None)
            is_held = number is not None and sources[number][filled].mean() < 0.98
            by_source[number if is_held else None].append(place)
        elif len(filled):
            constant.append(place)
    by_source[next(iter(by_source), None)] += constant
    for number, own_places in by_source.items():
        own = body if number is None else body.without(np.flatnonzero(~sources[number]))
        if own_places and (own := own.where_filled(own_places)).count > 1:
            yield own, sorted(own_places)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _unit(name: str, stated: str) -> str:
    """The micro sign is the first thing that a wrong code page spoils."""
    if "iemens" in stated or (not stated and "Conductance" in name):
        return "uS"
    return stated or next((unit for pattern, unit in _USUAL_UNITS.items() if re.search(pattern, name)), "")


def _events(body: Body, place: int, seconds: np.ndarray) -> list[Event]:
    firsts, lasts, texts = body.stretches(place)
    starts, ends = seconds[firsts].clip(min=0), seconds[lasts].clip(min=0)
    return list(map(Event, starts.round(6).tolist(), (ends - starts).round(6).tolist(), texts))
