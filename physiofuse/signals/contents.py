"""What a reader finds in a file: channels as they are stored, and the events among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from physiofuse.signals.channels import Channel

_ENDS_TOGETHER_S = 15


class Event(NamedTuple):
    """A mark in a recording, in seconds from its start."""

    onset: float
    duration: float
    text: str

    @property
    def is_bad(self) -> bool:
        """Whether it marks a period that MNE would reject."""
        return self.text.lower().startswith("bad")


@dataclass(frozen=True)
class Contents:
    """All channels start at time 0, which is `start_time` in Unix seconds.

    An epoched file has its epochs end to end. They are then the first events, and `epoch_onsets` says where each lay
    in the recording.
    """

    channels: Sequence[Channel]
    notes: Sequence[str] = ()
    start_time: float | None = None
    events: Sequence[Event] = ()
    device: str = ""
    epoch_onsets: tuple[float, ...] = ()


def coded_events(codes: np.ndarray, sfreq: float, prefix: str = "") -> list[Event]:
    """An event for each stretch in which a trigger channel holds a code. 0, -1 and NaN are none."""
    codes = np.where(np.isfinite(codes) & (codes != -1), codes, 0)
    edges = np.flatnonzero(np.diff(codes, prepend=np.nan, append=np.nan))
    if len(edges) > max(1000, len(codes) / 4):  # an analogue input, or a counter
        return []
    stretches = zip(edges[:-1].tolist(), np.diff(edges).tolist(), codes[edges[:-1]].tolist(), strict=True)
    return [Event(first / sfreq, count / sfreq, f"{prefix}{code:.10g}") for first, count, code in stretches if code]


def status_events(status: np.ndarray, sfreq: float) -> list[Event]:
    """Those of an amplifier's status word. Its upper bits are flags, and so is any bit that is always set."""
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
