"""Breathing rate and depth."""

import numpy as np

from physiofuse.features.body.averages import log_size_at, of_events
from physiofuse.signals.breathing import find_breaths
from physiofuse.signals.filters import bandpass
from physiofuse.signals.trial import Signal


def breaths(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Version 1 of the rate and the irregularity takes the heart's ripple in a long breath hold for breaths."""
    wave = bandpass(signal.data, signal.sfreq, 0.05, 1.0, order=2)
    found = {"log_depth@1": log_size_at(wave, signal.sfreq, times, 2, 1e-10)}
    for version in (1, 2):
        rhythms = [
            _rhythm(find_breaths(row, signal.sfreq, knows_holds=version > 1), signal, times) for row in signal.data
        ]
        found[f"log_rate@{version}"], found[f"log_irregularity@{version}"] = np.concatenate(rhythms, axis=1)
    return found


def _rhythm(peaks: np.ndarray, signal: Signal, times: np.ndarray) -> np.ndarray:
    """Log rate and log irregularity, `(2, 1, times)`. Fewer than two breaths count as one of the signal's length."""
    peaks = peaks if len(peaks) > 1 else np.array([0, signal.duration])
    middles, lengths = (peaks[1:] + peaks[:-1]) / 2, np.diff(peaks)
    departures = np.log(lengths / of_events(middles, lengths, middles, 6)[0])
    irregularity = of_events(middles, np.abs(departures), times, 6) + 0.02
    return np.log([60 / of_events(middles, lengths, times, 2), irregularity])
