"""Missing samples and dead channels: filled in so that nothing but finite numbers goes on, and reported."""

from dataclasses import dataclass, replace

import numpy as np

from physiofuse.signals import periods
from physiofuse.signals.montage import locate
from physiofuse.signals.trial import Signal
from physiofuse.support.errors import listed, span_of

# A slow signal such as temperature can be constant for a whole trial. These cannot.
_NEVER_FLAT = ("eeg", "eog", "emg", "ecg", "bvp")
_LONG_GAP_S = 0.5


@dataclass(frozen=True)
class Repaired:
    """`signal` is None if no channel is usable. `gaps` are the long bridged runs, `(n, 2)` in seconds."""

    signal: Signal | None
    gaps: np.ndarray
    notes: tuple[str, ...]


def repair(signal: Signal, modality: str, *, most_missing: float = 0.5) -> Repaired:
    """Bridge runs of NaN by straight lines, and rebuild channels that are flat or mostly NaN from the others.

    A channel that misses up to `most_missing` is kept, unless another is far more whole.
    """
    data, notes = signal.data, []
    missing = ~np.isfinite(data)
    shares = missing.mean(axis=1) if data.shape[1] else np.ones(len(data))
    dead = (shares > max(0.5, min(shares.min(initial=1) + 0.25, most_missing))) | (shares == 1)
    missing[dead] = False
    gaps: np.ndarray = np.empty((0, 2))
    if missing.any():
        data = data.copy()
        holed = np.flatnonzero(missing.any(axis=1))
        for row in holed:
            known = np.flatnonzero(~missing[row])
            data[row, missing[row]] = np.interp(np.flatnonzero(missing[row]), known, data[row, known])
        runs = periods.runs(missing.any(axis=0), signal.sfreq)
        lengths = runs[:, 1] - runs[:, 0]
        gaps = runs[lengths > _LONG_GAP_S]
        names = listed(signal.channels[row] for row in holed)
        notes.append(f"{modality} {names}: {span_of(lengths.sum())} of missing samples (NaN), bridged")
    if modality in _NEVER_FLAT and not dead.all():
        dead |= data.max(axis=1) == data.min(axis=1)
    if dead.all():
        return Repaired(None, gaps, (f"every {modality} channel is flat or mostly missing",))
    if dead.any():
        data = data.copy()
        data[dead] = _weights(signal.channels, dead, modality) @ data[~dead]
        names = listed(np.array(signal.channels)[dead])
        notes.append(f"{modality} {names}: flat or missing, rebuilt from the other channels")
    return Repaired(replace(signal, data=data), gaps, tuple(notes))


def _weights(channels: tuple[str, ...], dead: np.ndarray, modality: str) -> np.ndarray:
    """`(dead, live)` weights: by inverse distance for electrodes with a position, else equal."""
    weights = np.ones((dead.sum(), (~dead).sum()))
    if modality == "eeg":
        positions = locate(channels)
        distances = np.linalg.norm(positions[dead, None] - positions[None, ~dead], axis=-1)
        weights = np.nan_to_num((distances + 1e-3) ** -4, nan=1e-6)
    return weights / weights.sum(axis=1, keepdims=True)
