"""Empatica EmbracePlus: Avro files of a quarter or half an hour each, in which every sensor has its own start."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from physiofuse.io.archives import Place, visible
from physiofuse.io.limits import check_samples, check_size
from physiofuse.signals.channels import IGNORE, Channel
from physiofuse.signals.contents import Contents, Event, from_one_start
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_SENSORS = {"eda": ("EDA", "uS", "eda"), "bvp": ("BVP", "", "bvp"), "temperature": ("TEMP", "degC", "temp")}
_MAX_BYTES, _LONGEST_PAUSE_S = 200_000_000, 86_400


def is_file(start: bytes) -> bool:
    """Whether a file that begins with these bytes is Avro."""
    return start.startswith(b"Obj\x01")


def files_in(folder: Place) -> list[Place]:
    """The Avro files in a folder."""
    return [file for file in visible(folder) if file.suffix.lower() == ".avro" and file.is_file()]


def read_folder(folder: Place) -> Contents | None:
    """A folder's Avro files as one recording, or None if it has none."""
    files = files_in(folder)
    return read(files) if files else None


def read(files: Sequence[Place]) -> Contents:
    """The files of one session, in any order. The time between them is missing."""
    pieces: dict[str, list[tuple[float, Channel]]] = defaultdict(list)
    tags: list[float] = []
    for file in files:
        check_size(file, _MAX_BYTES, "an Avro file")
        try:
            for sensors in _records(file):
                tags += [micros / 1e6 for micros in (sensors.get("tags") or {}).get("tagsTimeMicros") or ()]
                for start, channel in _channels(sensors):
                    pieces[channel.name].append((start, channel))
        except (PhysiofuseError, MemoryError):
            raise
        except Exception as error:  # a damaged stream can fail anywhere
            raise PhysiofuseError(
                f"{shown(file)} is damaged, or no EmbracePlus's raw data: {first_line(error)}. Download it again."
            ) from None
    channels, start = from_one_start([_joined(files[0], parts) for parts in pieces.values()])
    events = [Event(tag - start, 0.0, "tag") for tag in sorted(tags)]
    return Contents(channels, [], start or None, events, "Empatica EmbracePlus", start_has_zone=True)


def _records(file: Place) -> Iterator[dict[str, Any]]:
    import fastavro

    with file.open("rb") as stream:
        records: Any = fastavro.reader(stream)  # type: ignore[arg-type]
        yield from (record["rawData"] for record in records)


def _channels(sensors: dict[str, Any]) -> Iterator[tuple[float, Channel]]:
    for key, sensor in sensors.items():
        if not isinstance(sensor, dict) or not (sfreq := sensor.get("samplingFrequency", 0)) > 0:
            continue
        start = sensor["timestampStart"] / 1e6
        if key in _SENSORS:
            name, unit, kind = _SENSORS[key]
            found = [Channel(name, np.array(sensor["values"], np.float32), sfreq, unit, kind)]
        elif key == "accelerometer" and (scale := sensor.get("imuParams")):
            factor = scale.get("conversionFactor") or (scale["physicalMax"] - scale["physicalMin"]) / (
                scale["digitalMax"] - scale["digitalMin"]
            )
            found = [
                Channel(f"ACC_{axis}", np.array(sensor[axis], np.float32) * factor, sfreq, "g", "acc") for axis in "xyz"
            ]
        else:
            found = [Channel(key, np.empty(0), sfreq, kind=IGNORE)]
        yield from ((start, channel) for channel in found if len(channel.samples) or channel.kind == IGNORE)


def _joined(source: Place, parts: list[tuple[float, Channel]]) -> tuple[Channel, float]:
    (start, first), *_ = parts = sorted(parts, key=lambda part: part[0])
    places, end = [], 0
    for begins, channel in parts if len(first.samples) else ():
        place = round((begins - start) * first.sfreq)
        if place - end > _LONGEST_PAUSE_S * first.sfreq or abs(channel.sfreq / first.sfreq - 1) > 0.01:
            raise PhysiofuseError(f"The files beside {shown(source)} are not of one session. Give each its own folder.")
        places.append(end if abs(place - end) <= 1 else place)
        end = max(end, places[-1] + len(channel.samples))
    check_samples(source, end)
    samples = np.full(end, np.nan, np.float32)
    for place, (_, channel) in zip(places, parts, strict=False):
        samples[place : place + len(channel.samples)] = channel.samples
    return Channel(first.name, samples, first.sfreq, first.unit, first.kind), start
