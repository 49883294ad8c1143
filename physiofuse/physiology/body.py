"""Skin conductance, breathing, muscle tension, movement, and signals whose level is their measure."""

import numpy as np

from physiofuse.physiology.spans import Columns, Spans, ratio
from physiofuse.signals.breathing import find_breaths
from physiofuse.signals.filters import bandpass, smooth
from physiofuse.signals.skin import SKIN_HZ, find_responses, skin_courses
from physiofuse.signals.trial import Signal

_LEAST_SCR_US, _LONGEST_RISE_S = 0.05, 5


def skin_measures(signal: Signal, spans: Spans) -> Columns:
    """The skin conductance level (SCL), and the rate and amplitude of its responses (SCRs), in the first channel."""
    _, clean, tonic = skin_courses(signal)
    peaks, amplitudes = find_responses(clean[0], _LEAST_SCR_US)
    counts = np.all([spans.is_good(peaks - before) for before in range(_LONGEST_RISE_S)], axis=0)
    rate = ratio(spans.sums(peaks, peaks, counts), spans.usable() * spans.durations / 60)
    return {
        "scl_us": spans.sample_means(tonic[0], SKIN_HZ),
        "scr_per_min": spans.if_long_enough(10, rate),
        "scr_amplitude_us": spans.means(peaks, peaks, amplitudes, counts),
    }


def breathing_measures(signal: Signal, spans: Spans) -> Columns:
    """The breaths in each segment's usable time, in the first channel. A breath across an edge counts in part."""
    peaks = find_breaths(signal.data[0], signal.sfreq)
    if len(peaks) < 2:
        return {"resp_per_min": np.full(len(spans.starts), np.nan)}
    times = np.arange(0.05, signal.duration, 0.1)
    breath = np.searchsorted(peaks, times).clip(1, len(peaks) - 1)
    before, after = peaks[breath - 1], peaks[breath]
    # Before the first peak and after the last, the nearest breath lasts at least as long as the wait for it.
    lengths = np.maximum.reduce([after - before, before - times, times - after])
    poor_so_far = np.concatenate([[0], np.cumsum(~spans.is_good(times))])
    is_whole = poor_so_far[np.searchsorted(times, after)] == poor_so_far[np.searchsorted(times, before)]
    return {
        "resp_per_min": spans.if_long_enough(
            20, spans.means(times, times, 60 / lengths, is_whole & spans.is_good(times))
        )
    }


def muscle_measures(signal: Signal, spans: Spans) -> Columns:
    """The root mean square above 10 Hz, with a column for each of several channels. Below 50 Hz it is an envelope."""
    wave = bandpass(signal.data, signal.sfreq, 10, None) if signal.sfreq >= 50 else signal.data
    names = ["emg_rms_uv"] if len(wave) == 1 else [f"emg_rms_uv:{name}" for name in signal.channels]
    return {name: np.sqrt(spans.sample_means(row**2, signal.sfreq)) for name, row in zip(names, wave, strict=True)}


def movement_measures(signal: Signal, spans: Spans) -> Columns:
    """The root mean square of the acceleration, once each axis has lost its slow part, which is gravity."""
    dynamic = signal.data - smooth(signal.data, signal.sfreq, 2)
    return {"movement_g": np.sqrt(spans.sample_means((dynamic**2).sum(axis=0), signal.sfreq))}
