"""OpenSignals, for BITalino and PLUX: a line of JSON that describes each device, then its counts."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from physiofuse.io.clock import counted_clock
from physiofuse.io.header import below
from physiofuse.io.limits import check_samples
from physiofuse.io.parsing import read_body
from physiofuse.io.stream import Text
from physiofuse.io.timestamps import moment
from physiofuse.signals.channels import IGNORE, UNNAMED, Channel
from physiofuse.signals.contents import Contents, coded_events
from physiofuse.signals.units import COUNTS

# By how a sensor's type starts: its modality, and its unit if the values were converted.
_SENSORS = {
    "ECG": ("ecg", "mV"),
    "EMG": ("emg", "mV"),
    "EOG": ("eog", "mV"),
    "EEG": ("eeg", "uV"),
    "EDA|GSR": ("eda", "uS"),
    "BVP|PPG|PULSE": ("bvp", ""),
    "RESP|PZT|RIP": ("resp", ""),
    "TE?MP|NTC": ("temp", "degC"),
    "ACC|XYZ": ("acc", "g"),
}
_EDA_RANGE_US = 25.0  # VCC / 0.132 at 3.3 V for BITalino (r)evolution, and VCC / 0.12 at 3 V for PLUX


def read_text(text: Text) -> Contents | None:
    """The recording in `text`, or None if the file is not OpenSignals'."""
    top = [(number, line) for number, line in text.filled[:8] if line.lstrip(' "').startswith("#")]
    if not any("opensignals" in line.lower() or '"sampling rate"' in line for _, line in top):
        return None
    try:
        devices = sorted(_description(top).values(), key=lambda device: device.get("position", 0))
        columns = [(device, str(name)) for device in devices for name in _labelled(device)]
        sensors = [dict(zip(device["label"], device["sensor"], strict=True)).get(name) for device, name in columns]
        (sfreq,) = {float(device["sampling rate"]) for device in devices}
        if not (0 < sfreq < 1e6 and columns):
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError):
        raise text.error("the line that describes the devices is damaged. Use the file as it was exported.") from None
    body = read_body(text, below(text, top[-1][0] + 1, [name for _, name in columns]))
    if body.count < 2 or np.isnan(body.column(len(columns) - 1)).all():
        raise text.error(
            f"it has no rows of {len(columns)} values, as its header says. Use the file as it was exported."
        )
    clock = counted_clock(body.column(0) if columns[0][1] == "nSeq" else np.zeros(body.count), sfreq)
    check_samples(text.path, clock.length * len(columns))
    channels, events = [], []
    for place, ((device, name), sensor) in enumerate(zip(columns, sensors, strict=True)):
        samples, is_converted = clock.place(body.column(place)), device.get("convertedValues")
        kind, unit = next(
            (about for start, about in _SENSORS.items() if re.match(start, str(sensor).upper())), (UNNAMED, "")
        )
        is_port = re.fullmatch(r"(A|CH|PORT)[\d_ ]*(CHN?\d+)?", name, re.I)
        title = name if kind == UNNAMED or not is_port else kind.upper() + re.sub(r"\D", "", name)
        if kind == "eda" and not is_converted and (bits := _bits(device, name)):
            samples, is_converted = samples * _EDA_RANGE_US / 2**bits, True
        channels.append(Channel(title, samples, sfreq, unit if is_converted else COUNTS, kind if sensor else IGNORE))
        if re.fullmatch(r"I\d|DI", name):  # a button, which may rest at 0 or at 1
            pressed = np.nan_to_num(np.abs(samples - np.nanmedian(samples))) > 0
            events += [event._replace(text=name) for event in coded_events(pressed.astype(float), sfreq)]
    start = moment(f"{devices[0].get('date')} {devices[0].get('time')}", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M:%S")
    return Contents(channels, [*text.notes, *clock.notes], start, sorted(events), "OpenSignals")


def _bits(device: dict[str, Any], name: str) -> int | None:
    """The resolution of a column, if the device is one whose EDA sensor spans `_EDA_RANGE_US`."""
    if not re.match("bitalino_rev|biosignalsplux", str(device.get("device"))):
        return None
    with suppress(ValueError, KeyError, TypeError, IndexError):
        resolutions, labels = list(device["resolution"]), list(device["label"])
        bits = int(resolutions[labels.index(name) - len(labels)])  # listed for all columns, or for the analogue ones
        return bits if 6 <= bits <= 24 else None
    return None


def _labelled(device: dict[str, Any]) -> list[str]:
    """The names of the columns. The analogue ones come last, and the user may have labelled them."""
    names, labels = list(device["column"]), list(device["label"])
    return names if set(labels) <= set(names) else names[: len(names) - len(labels)] + labels


def _description(top: list[tuple[int, str]]) -> dict[str, Any]:
    line = next((line[line.find("{") : line.rfind("}") + 1] for _, line in top if "{" in line), "")
    with suppress(ValueError):
        return dict(json.loads(line))
    return dict(json.loads(line.replace('""', '"')))  # as a spreadsheet quotes it
