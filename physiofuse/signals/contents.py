"""What a reader finds in a file: channels as they are stored, and the events among them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from physiofuse.signals.channels import Channel
from physiofuse.support.errors import counted

_ENDS_TOGETHER_S = 15
_SEAM_S = 0.3  # on each side of a jump in the samples, as far as filters ring
_SETTLING_SAMPLES, _SETTLING_HZ = 2, 100


class Event(NamedTuple):
    """A mark in a recording: its onset and duration in seconds from the start, and its text."""

    onset: float
    duration: float
    text: str

    @property
    def is_bad(self) -> bool:
        """Whether it marks a period that MNE would reject."""
        return self.text.lower().startswith("bad")


class Events(tuple[Event, ...]):
    """A tuple of events with an index, so that cutting a recording into many trials never searches all its events."""

    @cached_property
    def _by_onset(self) -> tuple[np.ndarray, np.ndarray]:
        onsets = np.array([event.onset for event in self], float)
        order = onsets.argsort(kind="stable")
        return onsets[order], order

    @cached_property
    def bad(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the events that mark a bad period, and those periods as `(n, 2)` starts and stops."""
        numbers = [number for number, event in enumerate(self) if event.duration and event.is_bad]
        periods = [(self[number].onset, self[number].onset + self[number].duration) for number in numbers]
        return np.array(numbers, int), np.reshape(periods, (-1, 2))

    def between(self, start: float, stop: float) -> list[Event]:
        """What is left of the bad periods that reach past `start`, then the events that begin before `stop`."""
        (onsets, order), (numbers, periods) = self._by_onset, self.bad
        reaching = (self[number] for number in numbers[(periods[:, 0] < start) & (start < periods[:, 1])])
        beginning = np.sort(order[slice(*np.searchsorted(onsets, [start, stop]))])
        return [Event(start, e.onset + e.duration - start, e.text) for e in reaching] + [self[n] for n in beginning]


@dataclass(frozen=True)
class Contents:
    """All channels start at time 0, which is `start_time` in Unix seconds.

    Without `start_has_zone`, the file gave a time on the wall, which is taken as UTC. An epoched file has its epochs
    end to end. They are then the first events, and `epoch_onsets` says where each lay in the recording.
    """

    channels: Sequence[Channel]
    notes: Sequence[str] = ()
    start_time: float | None = None
    events: Sequence[Event] = ()
    device: str = ""
    epoch_onsets: tuple[float, ...] = ()
    start_has_zone: bool = False


def with_seams(contents: Contents, times: Iterable[float]) -> Contents:
    """`contents` of a recording that was paused or joined at `times`. The jumps there are marked as bad."""
    seams = sorted({round(time, 6) for time in times if time > _SEAM_S})
    if not seams:
        return contents
    note = (
        f"it was paused or joined {counted(len(seams), 'time')}, first at {seams[0]:g} s. "
        "The seams are masked, and times after them leave the pauses out"
    )
    marks = [Event(time - _SEAM_S, 2 * _SEAM_S, "BAD seam") for time in seams]
    return replace(contents, notes=[*contents.notes, note], events=sorted([*contents.events, *marks]))


def coded_events(codes: np.ndarray, sfreq: float, prefix: str = "") -> list[Event]:
    """An event for each stretch in which a trigger channel holds a code. 0, -1 and NaN are none."""
    codes = np.where(np.isfinite(codes) & (codes != -1), codes, 0)
    edges = np.flatnonzero(np.diff(codes, prepend=np.nan, append=np.nan))
    if len(edges) > max(1000, len(codes) / 4) or len(edges) < 2:  # an analogue input, or a counter
        return []
    held = codes[edges[:-1]]
    if sfreq >= _SETTLING_HZ and (held == held.round()).all():
        held = _settled(held.astype(np.int64), edges)
        is_new = np.diff(held, prepend=held[0] - 1) != 0
        held, edges = held[is_new], edges[np.append(is_new, True)]
    stretches = zip(edges[:-1].tolist(), np.diff(edges).tolist(), held.tolist(), strict=True)
    return [Event(first / sfreq, count / sfreq, f"{prefix}{code:.10g}") for first, count, code in stretches if code]


def _settled(codes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A port's lines switch one by one. A brief code whose bits lie between its neighbours' is the next code."""
    numbers, is_lasting = np.arange(len(codes)), np.diff(edges) > _SETTLING_SAMPLES
    before = np.maximum.accumulate(np.where(is_lasting, numbers, 0))
    after = np.minimum.accumulate(np.where(is_lasting, numbers, numbers[-1])[::-1])[::-1]
    is_brief = ~is_lasting & is_lasting[before] & is_lasting[after]
    is_brief &= edges[after] - edges[before + 1] <= 2 * _SETTLING_SAMPLES
    either, both = codes[before] | codes[after], codes[before] & codes[after]
    return np.where(is_brief & (codes & ~either == 0) & (both & ~codes == 0), codes[after], codes)


def status_events(status: np.ndarray, sfreq: float) -> list[Event]:
    """The events in an amplifier's status word. Its upper bits are flags, and so is any bit that is always set."""
    codes = np.nan_to_num(status).round().astype(np.int64) & 0xFFFF
    always = np.bitwise_and.reduce(codes) if len(codes) else 0
    return coded_events(codes & ~(always & 0xFF00), sfreq)


def from_one_start(parts: Sequence[tuple[Channel, float]]) -> tuple[list[Channel], float]:
    """Channels with their own starts in seconds, from the earliest, which is returned too.

    One that starts later, or ends well before the others, is missing there.
    """
    start = min((begins for channel, begins in parts if len(channel.samples)), default=0.0)
    end = max((begins + len(channel.samples) / channel.sfreq for channel, begins in parts), default=0.0)
    channels = []
    for channel, begins in parts:
        lacking = end - begins - len(channel.samples) / channel.sfreq
        widths = round((begins - start) * channel.sfreq), round(lacking * channel.sfreq) * (lacking > _ENDS_TOGETHER_S)
        if len(channel.samples) and any(widths):
            channel = replace(channel, samples=np.pad(channel.samples, widths, constant_values=np.nan))
        channels.append(channel)
    return channels, start
