"""Beat rate and variability from an ECG or a pulse, and the pulse's shape. Only trusted beats count."""

import numpy as np
from scipy import fft

from physiofuse.features.body.averages import of_events, slope
from physiofuse.signals.filters import bandpass
from physiofuse.signals.heart import Beats, around, beats_of
from physiofuse.signals.periods import within
from physiofuse.signals.trial import Signal

_PHASES = np.linspace(-0.15, 0.85, 32, endpoint=False)  # one wave, from just before its rise


def ecg(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Heart rate and its variability (HRV) from an ECG at `times`, each `(1, times)`."""
    beats = beats_of(signal.data, signal.sfreq, "ecg")
    return _masked(_rhythm(beats, times), beats, times)


def pulse(signal: Signal, times: np.ndarray) -> dict[str, np.ndarray]:
    """Heart rate, its variability (HRV) and the wave's shape from a pulse at `times`, each `(1, times)`."""
    beats = beats_of(signal.data, signal.sfreq, "bvp")
    return _masked(_rhythm(beats, times) | _shape(signal, beats, times), beats, times)


def _rhythm(beats: Beats, times: np.ndarray) -> dict[str, np.ndarray]:
    steady = beats.good & beats.steady()[0]
    middles, intervals, pairs = beats.middles[steady], beats.intervals[steady], steady[1:] & steady[:-1]
    departures = intervals - of_events(middles, intervals, middles, 4)[0]
    jumps = of_events(beats.times[1:-1][pairs], np.abs(np.diff(beats.intervals))[pairs], times, 4)
    spread = np.sqrt(of_events(middles, departures**2, times, 4).clip(min=0) + 1e-5)
    return {
        "log_rate@1": np.log(60 / of_events(middles, intervals, times, 1.5)),
        "log_mean_successive_difference@1": np.log(np.where(np.isnan(jumps), spread, jumps) + 0.003),
        "log_sdnn@1": np.log(spread),
        "trusted_beat_share@1": beats.cover(times, 6)[None],
    }


def _shape(signal: Signal, beats: Beats, times: np.ndarray) -> dict[str, np.ndarray]:
    """Vessels that narrow under stress make the wave smaller and rounder. None of this depends on the polarity."""
    onsets, intervals = beats.times[:-1][beats.good], beats.intervals[beats.good]
    wave = bandpass(signal.data[beats.row], signal.sfreq, 0.5, 8, order=2) if len(onsets) else np.zeros(2)
    waves = around(wave, signal.sfreq, onsets, intervals[:, None] * _PHASES)
    rises = around(slope(wave, signal.sfreq), signal.sfreq, onsets, np.zeros(1))[:, 0]
    heights, (first, second, third) = np.ptp(waves, axis=1) + 1e-30, fft.rfft(waves)[:, 1:4].T
    per_beat = {
        "log_height@1": np.log(heights),
        "log_steepness@1": np.log(np.abs(rises) / heights + 0.1),
        "log_second_harmonic@1": np.log(np.abs(second) / (np.abs(first) + 1e-30) + 0.02),
        "log_third_harmonic@1": np.log(np.abs(third) / (np.abs(first) + 1e-30) + 0.02),
        "peakedness@1": np.sign(rises) * np.cos(np.angle(second * first.conj() ** 2)),
    }
    return {name: of_events(onsets + intervals / 2, values, times, 3) for name, values in per_beat.items()}


def _masked(measures: dict[str, np.ndarray], beats: Beats, times: np.ndarray) -> dict[str, np.ndarray]:
    poor = within(times, beats.poor) | np.isnan(measures["log_rate@1"])
    return {name: np.where(poor, np.nan, values) for name, values in measures.items()}
