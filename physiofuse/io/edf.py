"""EDF, EDF+ and BDF, through edfio.

This adds what edfio does not do: it refuses a truncated file, mends a header with decimal commas, and hands over a
few records at a time, so that a BDF file need not be in memory whole.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from physiofuse.io.limits import check_samples
from physiofuse.signals.channels import Channel, is_trigger
from physiofuse.signals.contents import Contents, Event, status_events, with_seams
from physiofuse.signals.units import field_text
from physiofuse.support.errors import PhysiofuseError, first_line, shown

_BLOCK_BYTES = 30_000_000
_NEW_EPOCH = 1 << 16  # the bit of Status that BioSemi raises where it goes on after a pause


def is_edf(start: bytes) -> bool:
    """Whether a file that begins with these bytes is EDF or BDF."""
    return start.startswith(b"\xffBIOSEMI") or bool(re.match(rb"0 {7}.{160}(\d\d\D){2}\d{4}\D\d\d", start, re.S))


@dataclass(frozen=True)
class EdfChannel:
    """A channel whose samples are still on disk."""

    file: "EdfFile"
    row: int
    name: str
    unit: str
    sfreq: float
    per_record: int

    def __len__(self) -> int:
        return self.file.records * self.per_record

    def digital(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The stored integers of samples `start` to `stop`."""
        return self._read("digital", start, len(self) if stop is None else stop).astype(np.int32)

    def physical(self, start: int, stop: int) -> np.ndarray:
        return self._read("data", start, stop)

    def _read(self, form: str, start: int, stop: int) -> np.ndarray:
        first = start // self.per_record
        with self.file.naming_damage():
            blocks = self.file.blocks(first, -(-stop // self.per_record))
            values = np.concatenate(
                [np.empty(0, np.int32), *(getattr(block.signals[self.row], form) for _, block in blocks)]
            )
        return values[start - first * self.per_record : stop - first * self.per_record]


class EdfFile:
    """`channels` are in the file's order. Labels may be blank or repeat."""

    header: bytes
    records: int
    record_bytes: int
    width: int

    def __init__(self, path: Path) -> None:
        self.path, self.notes, self.last = path, list[str](), (0, 0, None)
        try:
            self._read_header()
        except (ValueError, OverflowError, IndexError):
            raise PhysiofuseError(
                f"{shown(path)} does not start with a whole EDF or BDF header. Export or download it again."
            ) from None
        present = (path.stat().st_size - len(self.header)) // self.record_bytes
        check_samples(path, max(self.records, present) * self.record_bytes // self.width)
        if present < max(self.records, 1):
            raise PhysiofuseError(
                f"{shown(path)} is cut short: its header declares {self.records} data records and it holds {present}. "
                "Copy or download it again."
            )
        if present > self.records != -1:  # -1: the recorder never closed the file
            self.notes.append(f"its header declares {self.records} data records, and it holds {present}: all were read")
        self.records = present
        with self.naming_damage():
            self.channels = [
                EdfChannel(
                    self,
                    row,
                    _text(each.label),
                    _text(each.physical_dimension),
                    each.sampling_frequency,
                    each.samples_per_data_record,
                )
                for row, each in enumerate(self.part(0, 1).signals)
            ]
            if self.header[195:197] == b"+D":
                self._check_continuous()

    def _read_header(self) -> None:
        with self.path.open("rb") as file:
            head = file.read(256)
            count = int(_number(head[252:]))
            fields = file.read(256 * max(count, 0))
        ranges, sizes = fields[104 * count : 136 * count], fields[216 * count : 224 * count]
        lengths = [int(_number(sizes[place : place + 8])) for place in range(0, len(sizes), 8)]
        self.records, self.record_s = int(_number(head[236:244])), _number(head[244:252])
        self.width = 3 if head[0] == 0xFF else 2
        self.record_bytes = sum(lengths) * self.width
        if len(fields) < 256 * count or min(lengths) < 1 or not self.record_s >= 0:
            raise ValueError
        numbers = [_number(ranges[place : place + 8]) for place in range(0, len(ranges), 8)]
        digital = b"".join(b"%-8d" % number for number in numbers[2 * count :])
        labels = re.sub(
            rb"[EB]DF Annotations", b"BDF Annotations" if self.width == 3 else b"EDF Annotations", fields[: 16 * count]
        )
        mended = [head[:184], b"%-8d" % (256 * (count + 1)), head[192:236], head[236:].replace(b",", b"."), labels]
        mended += [fields[16 * count : 104 * count], ranges[: 16 * count].replace(b",", b"."), digital]
        mended += [
            fields[136 * count : 216 * count],
            b"".join(b"%-8d" % length for length in lengths),
            fields[224 * count :],
        ]
        self.header = b"".join(mended).replace(b"\0", b" ")

    def part(self, first: int, stop: int) -> Any:
        """The records from `first` up to `stop`, as a file of edfio's. The last part that was asked for is kept."""
        import edfio

        if self.last[:2] != (first, stop):
            with self.path.open("rb") as file:
                file.seek(len(self.header) + first * self.record_bytes)
                content = (
                    self.header[:236]
                    + b"%-8d" % (stop - first)
                    + self.header[244:]
                    + file.read((stop - first) * self.record_bytes)
                )
            read: Any = edfio.read_bdf if self.width == 3 else edfio.read_edf
            self.last = first, stop, read(content, header_encoding="latin-1")
        return self.last[2]

    def blocks(self, first: int, stop: int) -> Iterator[tuple[int, Any]]:
        size = max(1, _BLOCK_BYTES // self.record_bytes)
        return ((record, self.part(record, min(record + size, stop))) for record in range(first, stop, size))

    @contextmanager
    def naming_damage(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (PhysiofuseError, MemoryError):
            raise
        except Exception as error:  # edfio fails in many ways on a damaged file
            raise PhysiofuseError(f"{shown(self.path)} is damaged: {first_line(error)}. Export it again.") from None

    def start_time(self) -> float | None:
        """In Unix seconds. None if it is unreadable, or the date that stands for an unknown one."""
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            start = datetime.combine(self.part(0, 1).startdate, self.part(0, 1).starttime, UTC)
            return None if start.date() == datetime(1985, 1, 1).date() else start.timestamp()
        return None

    def _check_continuous(self) -> None:
        first, last = (datetime.combine(datetime.min, self.part(n, n + 1).starttime) for n in (0, self.records - 1))
        paused = ((last - first).total_seconds() - (self.records - 1) * self.record_s + 1) % 86400 - 1
        if paused > 0.01:
            raise PhysiofuseError(
                f"{shown(self.path)} was paused for {paused:g} s in all, so its times are not continuous. "
                "Export each continuous part as a file of its own."
            )


def read_edf(path: Path) -> Contents:
    """Each channel at its own rate. Annotations and the codes of a status channel are the events."""
    file, events = EdfFile(path), list[Event]()
    channels = [Channel(each.name, np.empty(len(each), np.float32), each.sfreq, each.unit) for each in file.channels]
    with file.naming_damage():
        for record, block in file.blocks(0, file.records):
            for channel, signal in zip(channels, block.signals, strict=True):
                # A status word is bits, which scaling would spoil.
                values = signal.digital if is_trigger(channel.name) and file.width == 3 else signal.data
                first = record * signal.samples_per_data_record
                channel.samples[first : first + len(values)] = values
            try:
                events += [
                    Event(each.onset + record * file.record_s, each.duration or 0.0, each.text)
                    for each in block.annotations
                ]
            except (ValueError, IndexError) as error:
                file.notes.append(f"some annotations are damaged, and were left out: {first_line(error)}")
    for channel in channels:
        events += status_events(channel.samples, channel.sfreq) if is_trigger(channel.name) else []
    if not channels:
        file.notes.append("it holds annotations and no signal, as a hypnogram does")
    _drop_padding(file, channels)
    contents = Contents(channels, file.notes, file.start_time(), sorted(events), "BDF" if file.width == 3 else "EDF")
    status = next((channel for channel in channels if channel.name == "Status" and file.width == 3), None)
    if status is None:
        return contents
    rises = np.flatnonzero(np.diff(status.samples.astype(np.int32) & _NEW_EPOCH) > 0) + 1
    return with_seams(contents, (rises[rises > status.sfreq] / status.sfreq).tolist())


def _drop_padding(file: EdfFile, channels: list[Channel]) -> None:
    """Many writers fill the last record up with zeros. Those become NaN, in place."""
    signals = [(own, channel) for own, channel in zip(file.channels, channels, strict=True) if not is_trigger(own.name)]
    lengths = []
    for own, channel in signals:
        if own.sfreq < 32 or len(channel.samples) < 2 * own.per_record:
            continue
        last, before = channel.samples[-own.per_record :], channel.samples[-2 * own.per_record : -own.per_record]
        count = int(np.argmax(last[::-1] != last[-1]))
        is_zero = own.digital(len(own) - 1)[0] == 0 or abs(last[-1]) <= np.diff(np.unique(last)).min(initial=np.inf)
        if np.mean(np.diff(before) == 0) < 0.2:  # a quiet channel repeats values by itself
            lengths.append(count / own.sfreq if is_zero and count >= 8 else 0.0)
    if lengths and min(lengths) > 0:
        for own, channel in signals:
            channel.samples[len(own) - round(min(lengths) * own.sfreq) :] = np.nan
        file.notes.append(f"its last record is filled up with {min(lengths):.2g} s of zeros, which count as missing")


def _text(field: str) -> str:
    return field_text(field.encode("latin-1"))


def _number(field: bytes) -> float:
    return float(field_text(field).replace(",", "."))
