"""EmotivPRO's CSV export. Only `EEG.<electrode>` is EEG: the rest is contact quality, counters and derived measures."""

import re

import numpy as np

from physiofuse.io.clock import Clock
from physiofuse.io.header import header_like
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.timestamps import unix_time
from physiofuse.signals.channels import IGNORE, REPEAT, Channel
from physiofuse.signals.contents import Contents
from physiofuse.signals.montage import electrode

_OWN = re.compile(r"EEG\.(Counter|Interpolated|RawCq|Battery\w*|MarkerHardware)|CQ\.\w+", re.I)
_OTHERS = re.compile(r"(EEG|CQ|EQ|MOT|MC|FE)\..+|Marker\w+|OriginalTimestamp", re.I)


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not EmotivPRO's."""

    def fits(cells: list[str]) -> bool:
        is_described = any("headset type" in line for _, line in text.filled[:3])
        return any(map(_site, cells)) and (is_described or ("Timestamp" in cells and any(map(_OWN.fullmatch, cells))))

    header = header_like(text, fits)
    if header is None:
        return None
    names = header.names
    times = [n for n, name in enumerate(names) if name.lower() == "timestamp"][:1]
    marks = [n for n, name in enumerate(names) if re.fullmatch(r"marker ?value ?int|eeg\.marker ?hardware", name, re.I)]
    derived = {n for n, name in enumerate(names) if re.match(r"(POW|PM)\.", name)}
    body = read_body(text, header, times=times, words=marks, only=set(range(len(names))) - derived)
    body = body.where_filled([n for n, name in enumerate(names) if _site(name)])
    stated = [
        float(rate) for rate in re.findall(r"(?:eeg_|sampling(?: rate)?: ?)([1-9]\d{1,3})\b", header.preamble)[:1]
    ]
    if not times and not stated:
        raise text.error("it has neither its Timestamp nor its first row, so its rate is unknown. Export it again.")
    clock = (
        body.clock(times[0], 1.0, nominal=stated or (128, 256), within=0.02) if times else Clock(stated[0], body.count)
    )
    channels = []
    for place, name in enumerate(names):
        kind = "eeg" if _site(name) else REPEAT if place in derived else IGNORE if _OTHERS.fullmatch(name) else None
        samples = clock.place(body.numbers[place]) if place in body.numbers else np.empty(0)
        if place not in times:
            unit = "uV" if kind == "eeg" else ""
            channels.append(Channel(name, samples, clock.sfreq, unit, kind if len(samples) else kind or IGNORE))
    events = sorted(event for place in marks for event in body.marks(place, clock))
    notes = [*text.notes, *clock.notes]
    return Contents(channels, notes, unix_time(clock.start), events, "EmotivPRO", start_has_zone=clock.has_zone)


def _site(name: str) -> bool:
    return name.upper().startswith("EEG.") and electrode(name) is not None
