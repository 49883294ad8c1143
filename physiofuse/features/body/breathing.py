"""Breathing rate and depth."""

import numpy as np

from physiofuse.features.body.averages import log_size_at, of_events
from physiofuse.signals.breathing import find_breaths
from physiofuse.signals.filters import bandpass
from physiofuse.signals.trial import Signal


def breaths(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """A channel with fewer than two breaths has the rate of one breath in its whole length."""
    rates, irregularities = [], []
    for row in signal.data:
        peaks = find_breaths(row, signal.sfreq)
        peaks = peaks if len(peaks) > 1 else np.array([0, signal.duration])
        middles, lengths = (peaks[1:] + peaks[:-1]) / 2, np.diff(peaks)
        rates.append(np.log(60 / of_events(middles, lengths, times, 2)))
        departures = np.log(lengths / of_events(middles, lengths, middles, 6)[0])
        irregularities.append(np.log(of_events(middles, np.abs(departures), times, 6) + 0.02))
    wave = bandpass(signal.data, signal.sfreq, 0.05, 1.0, order=2)
    return {
        "log_rate@1": np.concatenate(rates),
        "log_irregularity@1": np.concatenate(irregularities),
        "log_depth@1": log_size_at(wave, signal.sfreq, times, 2, 1e-10),
    }
