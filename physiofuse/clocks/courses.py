"""Matching by movement, or by any other signal that both devices recorded."""

import numpy as np

from physiofuse.clocks.search import LARGEST_DRIFT, Evidence, NoMatch, check_no_jump, chunks, fit_line, peaks
from physiofuse.signals.filters import resample, smooth
from physiofuse.signals.periods import within
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal

# By modality: the rate at which courses are compared, and the seconds beyond which a change counts as drift.
_PACES = {"acc": (16, 2.0), "emg": (32, 1.0), "eeg": (32, 0.15), "eog": (32, 0.5), "resp": (16, 2.0), "eda": (8, 1.5)}
_SLOW = (4, 4.0)
_LEAST_S, _PIECE_S, _MOST_PIECES = 20, 60, 48
_LEAST_MARGIN, _LEAST_AGREEING = 1.25, 0.4


def match_courses(reference: Signal, other: Signal, modality: str) -> Evidence:
    """Pieces of the overlap are each sought in the whole reference. It is certain if they fall on one line."""
    sfreq, slow_s = _PACES.get(modality, _SLOW)
    if modality != "acc" and (both := [name for name in reference.channels if name in other.channels]):
        reference, other = (
            Signal(s.data[[s.channels.index(both[0])]], s.sfreq, (both[0],)) for s in (reference, other)
        )
    first, second = (_course(signal, modality, sfreq, slow_s) for signal in (reference, other))
    apart_s, close_s = max(1.5, slow_s), max(0.15, 1.5 / min(sfreq, reference.sfreq, other.sfreq))
    searches = [
        peaks(first, second, sfreq, part, _LEAST_S, apart_s, 2) for part in chunks(len(second), len(first), sfreq)
    ]
    if not any(searches):
        raise NoMatch(f"they have no {_LEAST_S} s in which both vary")
    best, *rivals = max(searches, key=lambda found: found[0].strength if found else 0)
    margin = best.strength / max([rival.strength for rival in rivals] + [1e-3])

    start, stop = max(0, round(-best.lag * sfreq)), min(len(second), len(first) - round(best.lag * sfreq))
    count = int(np.clip(round((stop - start) / sfreq / _PIECE_S), 4, _MOST_PIECES))
    length = min((stop - start) // count, round(2 * _PIECE_S * sfreq))
    parts = [slice(place, place + length) for place in np.linspace(start, stop - length, count).astype(int).tolist()]
    found = [peak for part in parts for peak in peaks(first, second, sfreq, part, 0.7 * length / sfreq, apart_s, 1)]
    near = [
        peak for peak in found if abs(peak.lag - best.lag) < 2 * close_s + LARGEST_DRIFT * abs(peak.time - best.time)
    ]
    times, lags = (np.array([getattr(peak, name) for peak in near]) for name in ("time", "lag"))
    agreeing = np.abs(fit_line(times, lags)(times) - times - lags) < close_s if near else np.zeros(0, bool)
    if agreeing.sum() < max(3, _LEAST_AGREEING * len(found)):
        raise NoMatch(
            f"only {agreeing.sum()} of {count} pieces fit at the same offset, as with two people or no overlap"
        )
    if margin < _LEAST_MARGIN:
        raise NoMatch("it repeats itself, and fits almost as well at another offset")
    times, lags = times[agreeing], lags[agreeing]
    if np.ptp(times) * sfreq < 0.45 * (stop - start):
        raise NoMatch("it fits for only a part of the overlap, as when a device lost samples")
    line = fit_line(times, lags)
    check_no_jump(first, second, sfreq, line, 2 * close_s)
    courses = [(np.arange(len(values)) / sfreq, values) for values in (first, second)]
    return Evidence(line, best.correlation, margin, times, lags, (courses[0], courses[1]))


def _course(signal: Signal, modality: str, sfreq: float, slow_s: float) -> np.ndarray:
    """Its quick changes, squashed so that no single one decides, and 0 where samples are missing."""
    repaired = repair(signal, "", most_missing=1)
    if repaired.signal is None:
        return np.zeros(max(1, round(signal.duration * sfreq)))
    data = repaired.signal.data.astype(np.float64)
    if modality in ("acc", "emg"):  # how much, since two sensors never lie the same way
        quick = data - smooth(data, signal.sfreq, 0.5 if modality == "acc" else 0.02)
        power = smooth((quick**2).sum(axis=0), signal.sfreq, 0.1 if modality == "acc" else 0.03).clip(min=0)
        data = np.log(power + 0.3 * np.median(power) + 1e-4 * power.mean() + 1e-30)[None]
    values = resample(data.mean(axis=0), signal.sfreq, sfreq)
    values = values - smooth(values, sfreq, slow_s)
    values[np.abs(values) < 1e-9 * np.abs(data).max()] = 0
    values = np.arcsinh(values / (np.quantile(np.abs(values), 0.75) + 1e-3 * np.abs(values).max() + 1e-30))
    return np.where(within(np.arange(len(values)) / sfreq, repaired.gaps), 0, values)
