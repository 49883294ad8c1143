"""EDF, EDF+ and BDF, read a channel at a time from a memory map.

MNE's reader resamples every channel to the fastest one and accepts truncated files; this one does neither.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from physiofuse.io.limits import check_samples
from physiofuse.signals.channels import Channel
from physiofuse.support.errors import PhysiofuseError, shown

_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8, "digital_low": 8}
_FIELDS |= {"digital_high": 8, "filter": 80, "samples": 8, "reserved": 32}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class EdfChannel:
    """A channel whose samples are still on disk."""

    name: str
    unit: str
    sfreq: float
    gain: float
    offset: float
    stored: np.ndarray  # (records, samples per record, bytes per sample)

    def digital(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The stored integers of samples `start` to `stop`."""
        records, per_record, width = self.stored.shape
        stop = records * per_record if stop is None else stop
        first = start // per_record
        octets = self.stored[first : -(-stop // per_record)].reshape(-1, width)
        padded = np.zeros((len(octets), 4), np.uint8)
        padded[:, 4 - width :] = octets
        values = padded.view("<i4")[:, 0] >> 8 * (4 - width)
        return values[start - first * per_record : stop - first * per_record]

    def physical(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop` in the channel's unit."""
        return self.digital(start, stop) * self.gain + self.offset

    def load(self) -> Channel:
        return Channel(self.name, self.physical().astype(np.float32), self.sfreq, self.unit)


def open_edf(path: Path) -> list[EdfChannel]:
    """Check the header against the file, and map its channels in order. Labels may be blank or repeat."""
    return [channel for channel in _mapped(path) if channel.name not in _ANNOTATIONS]


def edf_spans(path: Path) -> list[tuple[str, float]]:
    """The text and duration in seconds of each annotation that has a duration."""
    lists = b"".join(channel.stored.tobytes() for channel in _mapped(path) if channel.name in _ANNOTATIONS)
    found = re.findall(rb"\x15(\d+\.?\d*)\x14([^\0]*)\x14", lists)
    return [(_text(text), float(duration)) for duration, texts in found for text in texts.split(b"\x14")]


def edf_start(path: Path) -> float | None:
    """The first sample's time in Unix seconds. None if it is unreadable, or the date that stands for an unknown one."""
    with path.open("rb") as file:
        head = file.read(256)
    try:
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", head[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    if (day, month, year) == (1, 1, 85):
        return None
    # EDF+ gives the part of a second as the time of the first record.
    stamps = (re.match(rb"\+[\d.]+(?=\x14)", c.stored[0].tobytes()) for c in _mapped(path) if c.name in _ANNOTATIONS)
    return start.timestamp() + next((float(stamp[0]) for stamp in stamps if stamp), 0.0)


def _mapped(path: Path) -> list[EdfChannel]:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        try:
            records, record_s, count = int(_number(head[236:244])), _number(head[244:252]), int(_number(head[252:]))
            if count < 1 or not record_s > 0 or size < 256 * (count + 1):
                raise ValueError
            fields = {key: [file.read(width) for _ in range(count)] for key, width in _FIELDS.items()}
            lengths = [int(_number(text)) for text in fields["samples"]]
            ranges = [[_number(text) for text in fields[key]] for key in ("low", "high", "digital_low", "digital_high")]
            if min(lengths) < 1:
                raise ValueError
        except (ValueError, OverflowError):
            raise PhysiofuseError(
                f"{shown(path)} does not start with a whole EDF or BDF header. Export or download it again."
            ) from None

    width = 3 if head[0] == 0xFF else 2
    start, record_bytes = 256 * (count + 1), sum(lengths) * width
    present = (size - start) // record_bytes
    records = present if records == -1 else records  # -1: the recorder never closed the file
    check_samples(path, records * sum(lengths))
    if present < records or records < 1:
        raise PhysiofuseError(
            f"{shown(path)} is cut short: its header declares {records} data records and it holds {present}. "
            "Copy or download it again."
        )
    body = np.asarray(np.memmap(path, np.uint8, "r", start, (records, sum(lengths), width)))

    channels = []
    for row, stored in enumerate(np.split(body, np.cumsum(lengths)[:-1], axis=1)):
        name = _text(fields["label"][row])
        if name in _ANNOTATIONS and head[195:197] == b"+D":
            _check_continuous(path, stored, record_s)
        low, high, digital_low, digital_high = (values[row] for values in ranges)
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 1.0
        unit = _text(fields["unit"][row])
        channels.append(EdfChannel(name, unit, lengths[row] / record_s, gain, low - gain * digital_low, stored))
    return channels


def _text(field: bytes) -> str:
    field = field.replace(b"\x83\xca", b"u")  # the micro sign in Shift JIS
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(field: bytes) -> float:
    return float(_text(field).replace(",", "."))


def _check_continuous(path: Path, annotations: np.ndarray, record_s: float) -> None:
    stamps = [re.match(rb"[+-][\d.]+", record.tobytes()) for record in (annotations[0], annotations[-1])]
    if stamps[0] and stamps[1]:
        paused = float(stamps[1][0]) - float(stamps[0][0]) - (len(annotations) - 1) * record_s
        if paused > 0.01:
            raise PhysiofuseError(
                f"{shown(path)} was paused for {paused:g} s in all, so its times are not continuous. "
                "Export each continuous part as a file of its own."
            )
