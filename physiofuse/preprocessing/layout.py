"""The modalities, channels and rates that every trial of a run is brought to."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from physiofuse.signals import heart
from physiofuse.signals.montage import electrode
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.settings import Settings


class Format(Settings):
    """One modality's channels in order, its working rate, and the recorded modality that it comes from."""

    channels: tuple[str, ...]
    sfreq: PositiveFloat
    unit: str
    source: str


Layout = dict[str, Format]


def same_channels(first: Layout, second: Layout) -> bool:
    """Whether both have the same modalities and channels in the same order. A lone channel's name is ignored."""
    names = [[(m, e.channels if len(e.channels) > 1 else None) for m, e in each.items()] for each in (first, second)]
    return names[0] == names[1]


def channel_key(name: str, modality: str) -> str:
    """What two spellings of one channel have in common."""
    site = electrode(name) if modality == "eeg" else None
    return "".join(filter(str.isalnum, (site or name).casefold()))


def shared_channels(lists: Iterable[tuple[str, ...]], modality: str) -> tuple[str, ...]:
    """The channels that most of `lists` have, in order of first appearance.

    A modality with a single channel everywhere is the same channel, whatever each file calls it.
    """
    lists = list(lists)
    if all(len(names) == 1 for names in lists) and modality != "eeg":
        return lists[0]
    spellings: dict[str, list[str]] = {}
    for names in lists:
        for name in names:
            spellings.setdefault(channel_key(name, modality), []).append(name)
    return tuple(names[0] for names in spellings.values() if len(names) > len(lists) / 2)


def stand_in(signal: Signal, wanted: tuple[str, ...], modality: str) -> tuple[Signal, list[str]]:
    """Another device's channels in place of `wanted`, where none has the same name. Also returns any note on that.

    A lone ECG or pulse is the channel with the clearest beats, and a lone conductance or temperature the first.
    The three axes of an accelerometer are taken in order.
    """
    if {channel_key(name, modality) for name in wanted} & {channel_key(name, modality) for name in signal.channels}:
        return signal, []
    if modality == "acc" and len(signal.channels) == len(wanted) == 3:
        return replace(signal, channels=wanted), []
    if len(wanted) > 1 or len(signal.channels) == 1 or modality not in ("eda", "temp", *heart.MIN_SFREQ):
        return signal, []
    row, reason = 0, "is the first"
    if modality in heart.MIN_SFREQ and (whole := repair(signal, modality, most_missing=1).signal):
        row, reason = heart.beats_of(whole.data, signal.sfreq, modality).row, "has the clearest beats"
    note = f"{modality} {signal.channels[row]} is used, as it {reason} of {listed(signal.channels)}"
    return replace(signal, data=signal.data[row], channels=signal.channels[row : row + 1]), [note]


def pick_channels(signal: Signal, wanted: tuple[str, ...], modality: str) -> Signal:
    """`signal` with exactly the channels `wanted`, matched by name. Up to half may be absent, as NaN."""
    if signal.channels == wanted:
        return signal
    if len(signal.channels) == len(wanted) == 1 and modality != "eeg":
        return replace(signal, channels=wanted)
    rows = {channel_key(name, modality): row for row, name in enumerate(signal.channels)}
    found = np.array([rows.get(channel_key(name, modality), -1) for name in wanted])
    if np.mean(found < 0) > 0.5:
        raise PhysiofuseError(
            f"its {modality} lacks {listed(np.array(wanted)[found < 0])}, more than half of the channels "
            f"needed; it has {listed(signal.channels)}",
            remedy="Give the channels the same names in every recording",
        )
    return replace(signal, data=np.where(found[:, None] < 0, np.nan, signal.data[found]), channels=wanted)
