"""One device's signals, brought on to another's clock."""

from dataclasses import replace

import numpy as np

from physiofuse.signals.filters import interpolate
from physiofuse.signals.trial import Signal

_MARGIN = 8  # samples, beyond which a spline no longer feels the cut


def placed(signal: Signal, offset: float, drift_ppm: float, start: float, duration: float) -> Signal:
    """The period from `start` on the reference's clock, at the signal's own rate. NaN where it was not recording."""
    times = start + np.arange(round(duration * signal.sfreq)) / signal.sfreq
    positions, length = (times - offset) / (1 + drift_ppm / 1e6) * signal.sfreq, signal.data.shape[1]
    inside = (positions > -0.5) & (positions < length)
    data = np.full((len(signal.data), len(times)), np.nan, np.float32)
    if inside.any():
        first = max(0, int(positions[inside][0]) - _MARGIN)
        part, wanted = signal.data[:, first : int(positions[inside][-1]) + _MARGIN], positions[inside] - first
        for row, out in zip(part, data, strict=True):
            known = np.flatnonzero(np.isfinite(row))
            if len(known):
                values = interpolate(np.interp(np.arange(len(row)), known, row[known]), wanted)
                out[inside] = np.where(
                    np.isfinite(row[wanted.round().astype(int).clip(0, len(row) - 1)]), values, np.nan
                )
    beats = None if signal.beats is None else offset + signal.beats * (1 + drift_ppm / 1e6) - start
    return replace(signal, data=data).with_beats(beats)
