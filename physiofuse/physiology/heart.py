"""Heart rate and its variability (HRV), after the Task Force of the ESC and NASPE, Circulation 93:1043, 1996."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram

from physiofuse.physiology.spans import Columns, Spans, ratio
from physiofuse.signals.heart import Beats, beats_of, r_peaks
from physiofuse.signals.trial import Signal

_TACHOGRAM_HZ, _LEAST_COVER_FOR_SPECTRA = 4, 0.9
_BANDS = {"lf_ms2": (0.04, 0.15, 120), "hf_ms2": (0.15, 0.4, 60)}  # edges in Hz, and the shortest segment in seconds


def heart_measures(signal: Signal, modality: str, spans: Spans, interpolate: bool) -> tuple[Columns, np.ndarray]:
    """The measures of an ECG or a pulse, and the share of each segment that normal-to-normal (NN) intervals cover."""
    beats = beats_of(signal.data, signal.sfreq, modality)
    if modality == "ecg":
        beats = _in_lead_ii(signal, beats)
        beats = replace(
            beats, times=r_peaks(signal.data[beats.row], signal.sfreq, beats.times, interpolate=interpolate)
        )
    return _variability(beats, spans)


def interval_measures(intervals: np.ndarray, duration: float, spans: Spans) -> tuple[Columns, np.ndarray]:
    """As `heart_measures`, from a device's own beat intervals: their `(n, 2)` starts and stops in seconds."""
    is_after_gap = intervals[:, 0] - np.concatenate([[-np.inf], intervals[:-1, 1]]) > 1e-3
    is_kept = np.stack([is_after_gap, np.ones(len(intervals), bool)], axis=1)
    is_stop = np.broadcast_to([False, True], is_kept.shape)
    return _variability(Beats(intervals[is_kept], is_stop[is_kept][1:], duration), spans)


def _variability(beats: Beats, spans: Spans) -> tuple[Columns, np.ndarray]:
    begins, ends, intervals_ms = beats.times[:-1], beats.times[1:], 1000 * beats.intervals
    is_normal = (
        beats.good & beats.steady()[0] & spans.is_good(begins) & spans.is_good(beats.middles) & spans.is_good(ends)
    )
    count, mean = spans.sums(begins, ends, is_normal), spans.means(begins, ends, intervals_ms, is_normal)
    variance = (spans.means(begins, ends, intervals_ms**2, is_normal) - mean**2).clip(min=0) * ratio(count, count - 1)

    def over_pairs(values: np.ndarray) -> np.ndarray:
        return spans.means(begins[:-1], ends[1:], values, is_normal[1:] & is_normal[:-1])

    differences = np.diff(intervals_ms)
    covered = np.concatenate([[0], np.cumsum(beats.intervals * is_normal)])
    times = beats.times if len(beats.times) else np.zeros(1)
    usable = (np.interp(spans.stops, times, covered) - np.interp(spans.starts, times, covered)) / spans.durations
    columns = {
        "hr_bpm": 60_000 / mean,
        "rmssd_ms": spans.if_long_enough(10, np.sqrt(over_pairs(differences**2))),
        "sdnn_ms": spans.if_long_enough(10, np.sqrt(variance)),
        "pnn50_pct": spans.if_long_enough(10, 100 * over_pairs(np.abs(differences) > 50)),
    }
    return columns | _band_powers(ends[is_normal], intervals_ms[is_normal], spans, usable), usable


def _in_lead_ii(signal: Signal, clearest: Beats) -> Beats:
    """Lead II is the usual one for HRV, so its beats are taken unless it has clearly fewer that can be trusted."""
    names = [name.upper().removeprefix("ECG").strip(" _-") for name in signal.channels]
    if "II" not in names or names[clearest.row] == "II":
        return clearest
    row = names.index("II")
    beats = replace(beats_of(signal.data[row : row + 1], signal.sfreq, "ecg"), row=row)
    return beats if beats.good.sum() >= 0.95 * clearest.good.sum() else clearest


def rounding_notes(rmssd_ms: np.ndarray, sfreq: float) -> list[str]:
    """A note if timing R peaks to the sample makes up over 5% of the usual RMSSD."""
    rounding_ms = 1000 / sfreq / np.sqrt(2)  # a successive difference has three rounded times, the middle one twice
    known = rmssd_ms[np.isfinite(rmssd_ms)]
    if not len(known) or rounding_ms < 0.31 * np.median(known):
        return []
    return [
        f"at {sfreq:g} Hz, timing R peaks to the sample gives an RMSSD of about {rounding_ms:.1f} ms by itself. "
        "--interpolate removes that"
    ]


def _band_powers(times: np.ndarray, intervals_ms: np.ndarray, spans: Spans, usable: np.ndarray) -> Columns:
    """From a cubic spline through each segment's NN intervals, less its straight line, under a Hann window."""
    powers = {name: np.full(len(usable), np.nan) for name in _BANDS}
    is_long = np.isfinite(spans.if_long_enough(min(band[2] for band in _BANDS.values()), usable))
    for row in np.flatnonzero(is_long & (usable >= _LEAST_COVER_FOR_SPECTRA)):
        own = slice(*np.searchsorted(times, [spans.starts[row], spans.stops[row]]))
        grid = np.arange(times[own][0], times[own][-1], 1 / _TACHOGRAM_HZ)
        tachogram = CubicSpline(times[own], intervals_ms[own])(grid)
        hz, density = periodogram(tachogram, _TACHOGRAM_HZ, "hann", nfft=4 * len(tachogram), detrend="linear")
        for name, (low, high, _) in _BANDS.items():
            powers[name][row] = density[(hz >= low) & (hz < high)].sum() * hz[1]
    return {name: spans.if_long_enough(_BANDS[name][2], power) for name, power in powers.items()}
