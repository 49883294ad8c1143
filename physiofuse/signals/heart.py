"""Heart beats in an ECG or a pulse wave, and which of them can be trusted."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from physiofuse.signals.filters import bandpass, smooth
from physiofuse.signals.periods import within

MIN_SFREQ = {"ecg": 40.0, "bvp": 10.0}
_SHORTEST_BEAT_S, _LONGEST_BEAT_S = 0.28, 2.0
# Noise gives a few intervals that pass by chance, but they never fill this share of such a window.
_WINDOW_S, _LEAST_COVER = 10.0, 0.3
_LONGEST_BRIDGE_S = 5.0
_MOST_KEPT = 8
_RECENT: dict[tuple[object, ...], "Beats"] = {}


@dataclass(frozen=True, eq=False)
class Beats:
    """The `times` of the beats in channel `row`, in seconds. `good` says which intervals between them are trusted."""

    times: np.ndarray
    good: np.ndarray
    duration: float
    row: int = 0

    @cached_property
    def intervals(self) -> np.ndarray:
        return np.diff(self.times)

    @cached_property
    def middles(self) -> np.ndarray:
        return self.times[:-1] + self.intervals / 2

    @cached_property
    def poor(self) -> np.ndarray:
        """The `(n, 2)` periods that have no rate: all of it, or those too long to bridge."""
        periods = np.stack([[0, *self.times[1:][self.good]], [*self.times[:-1][self.good], self.duration]], axis=1)
        return periods[np.diff(periods)[:, 0] > _LONGEST_BRIDGE_S] if self.good.any() else periods

    def cover(self, at: np.ndarray, width_s: float) -> np.ndarray:
        """The share of the time around each of `at` that lies in trusted intervals."""
        if not len(self.intervals):
            return np.zeros(len(at))
        so_far = np.concatenate([[0], np.cumsum(self.intervals * self.good)])
        start, stop = np.maximum(at - width_s / 2, 0), np.minimum(at + width_s / 2, self.duration)
        return (np.interp(stop, self.times, so_far) - np.interp(start, self.times, so_far)) / (stop - start)

    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals outside poor periods that are no missed or extra beat, and how far each is from the usual."""
        deviation = _deviation(self.intervals)
        return (deviation < 0.3) & (self.intervals < _LONGEST_BEAT_S) & ~within(self.middles, self.poor), deviation

    def rate(self, at: np.ndarray) -> np.ndarray:
        """Beats per minute, bridged over poor periods. All NaN if there is no other."""
        steady = self.steady()[0]
        if not steady.any():
            return np.full(len(at), np.nan)
        return np.interp(at, self.middles[steady], 60 / self.intervals[steady])

    def notes(self, kind: str, channels: tuple[str, ...]) -> list[str]:
        if not len(self.poor):
            return []
        return [
            f"{kind} {channels[self.row]}: no heart rate for {np.diff(self.poor).sum():.0f} s "
            f"of {self.duration:.0f} s, as it shows no clear beats there (noise, mains hum, movement or a loose sensor)"
        ]


def beats_of(data: np.ndarray, sfreq: float, kind: str) -> Beats:
    """The beats of the `ecg` or `bvp` channel in `(channels, samples)` that has the steadiest ones.

    The notes, the measures and the aligner each ask for the same signal's beats, so the last answers are kept.
    """
    key = hashlib.sha1(np.ascontiguousarray(data).data, usedforsecurity=False).digest(), data.shape, sfreq, kind
    beats = _RECENT.get(key)
    if beats is None:
        if len(_RECENT) >= _MOST_KEPT:
            _RECENT.clear()
        beats = _RECENT[key] = _steadiest(data, sfreq, kind)
    return beats


def _steadiest(data: np.ndarray, sfreq: float, kind: str) -> Beats:

    def steadiness(beats: Beats) -> float:
        steady, deviation = beats.steady()
        return float(np.sum(beats.intervals[steady] * (1 - deviation[steady])))

    return max((_judged(samples, sfreq, kind, row) for row, samples in enumerate(data)), key=steadiness)


def departures(beats: Beats) -> np.ndarray:
    """Fingerprints of the rhythm, `(3, intervals)`, each squashed into -1 to 1 and 0 in poor periods.

    The first is each interval less those around it. The second is the size of that: an early beat often gives no pulse,
    so that an ECG's short and long interval are the pulse's one double. The third magnifies the smallest departures.
    """
    if not beats.good.any():
        return np.zeros((3, len(beats.intervals)))
    wide, near = (beats.intervals - ndimage.median_filter(beats.intervals, size, mode="reflect") for size in (31, 9))
    usual = 1.5 * np.quantile(np.abs(near[beats.good]), 0.75)
    coarse, lengths = wide / max(usual, 0.05), beats.intervals / (beats.intervals - wide)
    marks = np.tanh([coarse * (lengths < 1.7), coarse**2 * (lengths < 2.6), near / max(usual, 0.004) * (lengths < 1.7)])
    return marks * ~within(beats.middles, beats.poor)


def held(beats: Beats, values: np.ndarray, sfreq: float) -> np.ndarray:
    """`(..., intervals) -> (..., samples)`: each value for the length of its interval."""
    times = np.arange(max(1, round(beats.duration * sfreq))) / sfreq
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)])[..., np.searchsorted(beats.times, times)]


def r_peaks(samples: np.ndarray, sfreq: float, times: np.ndarray, *, interpolate: bool) -> np.ndarray:
    """The time of the R peak in each QRS complex near `times`: that of its sample, or between samples by a parabola.

    In a lead whose complexes point down, it is their lowest point.
    """
    if not len(times):
        return times
    wave, reach = bandpass(samples.astype(np.float64), sfreq, 0.5, 30, order=2), round(0.065 * sfreq)
    places = ((times * sfreq).round().astype(int)[:, None] + np.arange(-reach, reach + 1)).clip(1, len(wave) - 2)
    usual = np.median(wave[places], axis=0)
    wave = wave if usual.max() > -0.5 * usual.min() else -wave
    peaks = places[np.arange(len(places)), wave[places].argmax(axis=1)]
    if not interpolate:
        return peaks / sfreq
    before, at, after = wave[peaks - 1], wave[peaks], wave[peaks + 1]
    return (peaks + (0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30)).clip(-0.5, 0.5)) / sfreq


def find_beats(samples: np.ndarray, sfreq: float, kind: str) -> np.ndarray:
    """Times of what may be beats in one channel: R peaks, or a pulse's steepest rises. The polarity does not matter."""
    if kind != "ecg":
        return _rises(np.gradient(bandpass(samples, sfreq, 0.5, 4.5, order=2)), sfreq)
    return _without_t_waves(_peaks(_qrs(samples, sfreq)[1], sfreq), samples, sfreq)


def _qrs(samples: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """The band in which the QRS complex is the steepest thing (Pan and Tompkins, 1985), and its steepness."""
    wave = bandpass(samples, sfreq, 5, 25, order=2)
    return wave, np.sqrt(np.maximum(ndimage.gaussian_filter1d(np.gradient(wave) ** 2, 0.03 * sfreq), 0))


def _rises(slope: np.ndarray, sfreq: float) -> np.ndarray:
    """A pulse rises faster than it falls, which also tells which way up it is."""
    return _peaks(slope if np.dot(slope * slope, slope) >= 0 else -slope, sfreq)


def _peaks(strength: np.ndarray, sfreq: float) -> np.ndarray:
    peaks, _ = signal.find_peaks(strength, distance=max(1, round(_SHORTEST_BEAT_S * sfreq)))
    if not len(peaks):
        return np.empty(0)
    tallest = ndimage.maximum_filter1d(strength, max(1, round(_LONGEST_BEAT_S * sfreq)))[peaks]
    peaks = peaks[strength[peaks] > 0.5 * ndimage.median_filter(tallest, 15, mode="reflect")]
    before, at, after = strength[peaks - 1], strength[peaks], strength[peaks + 1]
    between_samples = 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30)
    return (peaks + between_samples) / sfreq


def _without_t_waves(times: np.ndarray, samples: np.ndarray, sfreq: float) -> np.ndarray:
    """A tall T wave is as steep as a QRS complex, but blunter, and follows one closely beat after beat."""
    soon = np.diff(times, prepend=-np.inf) < 0.5
    if soon.sum() < 2:
        return times
    wave = bandpass(samples, sfreq, 5, 35, order=2)
    slope = around(np.gradient(wave), sfreq, times, np.linspace(-0.06, 0.06, 25))
    sharpness = slope.std(axis=1) / (around(wave, sfreq, times, np.linspace(-0.06, 0.06, 25)).std(axis=1) + 1e-30)
    is_t = soon & (sharpness < 0.9 * np.roll(sharpness, 1))
    return times[~(is_t & (ndimage.uniform_filter1d(is_t.astype(float), 15) > 0.3))]


def _judged(samples: np.ndarray, sfreq: float, kind: str, row: int) -> Beats:
    duration = len(samples) / sfreq
    if duration <= 1 or sfreq < MIN_SFREQ[kind]:
        return Beats(np.empty(0), np.empty(0, bool), duration, row)
    candidates = [Beats(*found, duration, row) for found in (_ecg if kind == "ecg" else _pulse)(samples, sfreq)]
    beats = max(
        candidates, key=lambda each: np.sum(each.intervals * each.good) * (1.05 if each is candidates[0] else 1)
    )
    half = min(_WINDOW_S, duration) / 2
    good = beats.good & (beats.cover(beats.middles.clip(half, duration - half), _WINDOW_S) >= _LEAST_COVER)
    return Beats(beats.times, good & (good.sum() > 1), duration, row)


def _ecg(samples: np.ndarray, sfreq: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """An interval is good between like complexes that stand out. Noise has no like ones, and hum none that do."""
    wave, strength = _qrs(samples, sfreq)
    times = _without_t_waves(_peaks(strength, sfreq), samples, sfreq)
    intervals, heights = np.diff(times), around(strength, sfreq, times, np.zeros(1))[:, 0]
    between = np.median(around(strength, sfreq, times[:-1], intervals[:, None] * np.linspace(0.15, 0.85, 9)), axis=1)
    stands_out = np.minimum(heights[:-1], heights[1:]) > 1.8 * between + 1e-4 * strength.max()
    alike = _likeness(wave, sfreq, times, np.linspace(-0.12, 0.12, 25)) > 0.5
    return [(times, stands_out & alike & (intervals < _LONGEST_BEAT_S))]


def _pulse(samples: np.ndarray, sfreq: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """An interval is good if it is of the usual length, between like waves that are slow enough to be a pulse.

    Movement makes spikes that dwarf the beats between them. So they are sought again with the size levelled.
    """
    slope, wave = np.gradient(bandpass(samples, sfreq, 0.5, 4.5, order=2)), bandpass(samples, sfreq, 0.5, 8, order=2)
    power = smooth(wave**2, sfreq, 0.6)
    is_slow = smooth(bandpass(wave, sfreq, None, 3.5) ** 2, sfreq, 0.6) > 0.15 * power + 1e-9 * power.max()
    shape, found = _levelled(np.gradient(wave), sfreq), []
    for times in (_rises(slope, sfreq), _rises(_levelled(slope, sfreq), sfreq)):
        intervals = np.diff(times)
        usual = ndimage.median_filter(intervals, 9, mode="reflect")
        alike = _likeness(shape, sfreq, times, usual[:, None] * np.linspace(-0.5, 0.8, 26)) > 0.55
        regular = (_deviation(intervals) < 0.2) & (intervals < _LONGEST_BEAT_S)
        found.append((times, alike & regular & is_slow[(times[1:] * sfreq).astype(int)]))
    return found


def _levelled(values: np.ndarray, sfreq: float) -> np.ndarray:
    size = smooth(np.abs(values), sfreq, 0.3)
    return values / (size + 1e-4 * size.max() + 1e-30)


def _deviation(intervals: np.ndarray) -> np.ndarray:
    return np.abs(intervals / ndimage.median_filter(intervals, 9, mode="reflect") - 1)


def around(values: np.ndarray, sfreq: float, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`(times, offsets)` values, interpolated between samples."""
    places = np.clip((times[:, None] + offsets) * sfreq, 0, len(values) - 1.001)
    below = places.astype(int)
    return values[below] + (places - below) * (values[below + 1] - values[below])


def _likeness(wave: np.ndarray, sfreq: float, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The correlation of the wave around each beat with that around the next."""
    first, second = (around(wave, sfreq, part, offsets) for part in (times[:-1], times[1:]))
    first, second = first - first.mean(axis=1, keepdims=True), second - second.mean(axis=1, keepdims=True)
    return (first * second).sum(axis=1) / np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1) + 1e-300)
