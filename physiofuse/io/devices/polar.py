"""Polar Sensor Logger: a file per stream, with the phone's time and, but for the heart rate, the sensor's."""

import re

import numpy as np

from physiofuse.io import beat_lists
from physiofuse.io.header import header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, Channel
from physiofuse.signals.contents import Contents
from physiofuse.signals.units import COUNTS

_INTERVALS = re.compile(r"(rr|pp)(?![a-z])")
# By title: a name, the modality, its unit, and the factor to that.
_COLUMNS = {
    r"channel (\d)": (r"PPG\1", "bvp", COUNTS, 1.0),
    r"ecg \[uV\]": ("ECG", "ecg", "uV", 1.0),
    r"HR \[bpm\]": ("HR", "hr", "bpm", 1.0),
    r"([XYZ]) \[mg\]": (r"ACC_\1", "acc", "g", 1e-3),
}


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not Polar Sensor Logger's."""
    header = header_like(text, lambda cells: "phone timestamp" in map(str.lower, cells))
    if header is None:
        return None
    names = [name.lower() for name in header.names]
    phone, times = names.index("phone timestamp"), [n for n, name in enumerate(names) if "timestamp" in name]
    body = read_body(text, header, times=times)
    start = unix_time(body.times(phone)[0]) if phone in body.dated else None
    for place in (place for place, name in enumerate(names) if _INTERVALS.match(name)):
        intervals = beat_lists.in_seconds(body.column(place))
        if intervals is None:
            raise text.error("it lists no intervals that a heart could have. Give the ECG, PPG or HR file.")
        stamps = body.times(phone) - body.times(phone)[0]
        rate = beat_lists.heart_rate(text.path, names[place][:2].upper(), intervals, stamps)
        return Contents([rate], text.notes, start, device="Polar", start_has_zone=phone in body.zoned)
    sensor = next((n for n in times if names[n].startswith("sensor")), None)
    clock = body.clock(phone, 1.0, nominal=[1], within=0.05) if sensor is None else body.clock(sensor, 1e-9)
    channels = []
    for place, title in enumerate(header.names):
        pattern = next((pattern for pattern in _COLUMNS if re.fullmatch(pattern, title, re.I)), None)
        if pattern:
            name, kind, unit, factor = _COLUMNS[pattern]
            channels.append(
                Channel(
                    re.sub(pattern, name, title, flags=re.I),
                    clock.place(body.column(place) * factor),
                    clock.sfreq,
                    unit,
                    kind,
                )
            )
        elif place not in times:
            channels.append(
                Channel(
                    title,
                    clock.place(body.numbers[place]) if place in body.numbers else np.empty(0),
                    clock.sfreq,
                    kind=IGNORE,
                )
            )
    return Contents(channels, [*text.notes, *clock.notes], start, device="Polar", start_has_zone=phone in body.zoned)
