"""The default cleaning: subtract what the references explain, and blinks that they only hint at.

Regression is the best remedy when a reference holds a good copy of the artefact, and fails when it holds a
poor one. Then the blink's course is taken from the channels themselves, and the reference only confirms it.
Each function returns the part to subtract from `(channels, samples)`.
"""

import numpy as np
from scipy import interpolate, linalg, ndimage, signal, stats

from physiofuse.cleaning.dropping import Decompose
from physiofuse.cleaning.modes import mean_frequencies
from physiofuse.signals.filters import bandpass

_DRIFT_HZ, _SLOW_HZ, _FAST_HZ = 0.2, 7.0, 25.0  # eye artefacts dominate between the first two, below alpha
_PULSE_BANDS_HZ = ((0.6, 2.0), (2.0, 5.0), (5.0, 30.0))
_BLOCKS, _KNOT_S = 6, 10
_BLINK_S = 0.35  # from a blink's peak to where it has ended


def eye_artefacts(data: np.ndarray, references: np.ndarray, sfreq: float, decompose: Decompose) -> np.ndarray:
    """The part of `data`, `(channels, samples)`, that the eyes cause, going by the EOG in `references`."""
    if sfreq < 4 * _DRIFT_HZ:
        return np.zeros_like(data)
    explained = _eye_regression(data, references, sfreq)
    slow, slow_references = (_slow(rows, sfreq, 0.5, order=2) for rows in (data, references))
    peaks = _confirmed_blinks(slow, slow_references, sfreq)
    if not len(peaks):
        return explained
    left = slow - _slow(explained, sfreq, 0.5, order=2)
    if np.linalg.norm(left[:, peaks].mean(axis=1)) < 0.12 * np.linalg.norm(slow[:, peaks].mean(axis=1)):
        return explained
    # The references lose their blinks too, so that the regression does not put those back in.
    blinks = _blinks(np.concatenate([data, references]), len(data), peaks, sfreq, decompose)
    own, theirs = blinks[: len(data)], blinks[len(data) :]
    return own + _eye_regression(data - own, references - theirs, sfreq)


def pulse_artefacts(data: np.ndarray, references: np.ndarray, sfreq: float) -> np.ndarray:
    """A pulse arrives late and reshaped, so each band is fitted by itself, with any shift of phase."""
    removed = np.zeros_like(data)
    for low, high in _PULSE_BANDS_HZ:
        if low < 0.4 * sfreq:
            analytic = signal.hilbert(bandpass(references, sfreq, low, high))
            regressors = np.concatenate([analytic.real, analytic.imag])
            removed += _held_out_regression(bandpass(data - removed, sfreq, low, high), regressors) @ regressors
    return removed


def _eye_regression(data: np.ndarray, references: np.ndarray, sfreq: float) -> np.ndarray:
    """Fitted on slow waves. Faster ones in a reference may be EEG, so they count only during its excursions."""
    slow = _slow(references, sfreq, _DRIFT_HZ)
    weights = _held_out_regression(_slow(data, sfreq, 2 * _DRIFT_HZ), _slow(references, sfreq, 2 * _DRIFT_HZ))
    fast = bandpass(references, sfreq, None, _FAST_HZ) - bandpass(references, sfreq, None, _SLOW_HZ)
    excursions = np.abs(slow) > 3 * stats.median_abs_deviation(slow, axis=1, scale="normal")[:, None]
    return weights @ (slow + fast * _taper(excursions, 0.1 * sfreq))


def _slow(rows: np.ndarray, sfreq: float, above_hz: float, order: int = 4) -> np.ndarray:
    """A stiff spline takes out the drift first: a steep one would make the filter ring at the ends."""
    times = np.arange(rows.shape[1])
    knots = np.pad(np.linspace(0, times[-1], 2 + int(len(times) / sfreq / _KNOT_S)), 1, "edge")
    columns = np.ascontiguousarray(rows.T)  # SciPy 1.14 takes no other layout
    drift = interpolate.make_lsq_spline(times, columns, knots, k=1)(times).T
    return bandpass(rows - drift, sfreq, above_hz, _SLOW_HZ, order=order)


def _held_out_regression(data: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Least-squares weights, each channel's shrunk to what also predicts the periods left out of the fit."""
    blocks = list(zip(np.array_split(data, _BLOCKS, axis=1), np.array_split(regressors, _BLOCKS, axis=1), strict=True))
    size = np.linalg.norm(regressors, axis=1) + 1e-300  # units differ between references
    grams = np.stack([x @ x.T for _, x in blocks]) / np.outer(size, size).clip(min=1e-300)
    crosses = np.stack([y @ x.T for y, x in blocks]) / size

    def solve(cross: np.ndarray, gram: np.ndarray) -> np.ndarray:
        return cross @ np.linalg.pinv(gram, rcond=1e-6, hermitian=True)

    others = solve(crosses.sum(axis=0) - crosses, grams.sum(axis=0) - grams)
    agreement, power = (others * crosses).sum(axis=(0, 2)), (others @ grams * others).sum(axis=(0, 2))
    trust = np.clip(2 * agreement / (power + 1e-300) - 0.6, 0, 1)
    return trust[:, None] * solve(crosses.sum(axis=0), grams.sum(axis=0)) / size


def _confirmed_blinks(slow: np.ndarray, references: np.ndarray, sfreq: float) -> np.ndarray:
    """The samples at which the channels peak together, if a reference does something consistent around them."""
    best, peaks = 4.0, np.empty(0, int)
    reach = np.arange(-round(0.2 * sfreq), round(0.2 * sfreq) + 1)
    # The pattern that a reference points to, and the strongest one, as a filtered copy may point nowhere.
    patterns = [*(references @ slow.T), np.linalg.eigh(slow @ slow.T)[1][:, -1]]
    for pattern in patterns:
        course = pattern @ slow
        course = (course - np.median(course)) * np.sign(np.sum((course - np.median(course)) ** 3))
        spread = stats.median_abs_deviation(course, scale="normal")
        found, _ = signal.find_peaks(course, 3 * spread, distance=max(1, round(0.25 * sfreq)))
        if len(found) < 3:
            continue
        around = references[:, np.clip(found[:, None] + reach, 0, len(course) - 1)]
        usual = np.maximum(around.std(axis=1, ddof=1), references.std(axis=1, keepdims=True) * 0.7) + 1e-300
        score = np.max(np.abs(np.median(around, axis=1)) / usual) * np.sqrt(len(found))
        if score > best:
            best, peaks = score, found
    return peaks


def _blinks(rows: np.ndarray, channels: int, peaks: np.ndarray, sfreq: float, decompose: Decompose) -> np.ndarray:
    """One source, seen in the first `channels` rows and spread over all, in its slow modes around `peaks`."""
    at_peaks = np.zeros((1, rows.shape[1]), bool)
    at_peaks[0, peaks] = True
    gate = _taper(at_peaks, _BLINK_S * sfreq)[0]
    calm = gate < 0.05
    if calm.sum() < 2 * channels:
        return np.zeros_like(rows)
    # A high-pass would dig troughs beside each blink, so the level comes from the calm samples around it.
    level = ndimage.uniform_filter1d(rows * calm, round(3 * sfreq) + 1, axis=1)
    support = ndimage.uniform_filter1d(calm.astype(float), round(3 * sfreq) + 1)
    known = np.flatnonzero(support > 0.05)
    rows = rows - np.stack([np.interp(np.arange(len(calm)), known, row[known] / support[known]) for row in level])
    slow = bandpass(rows, sfreq, None, _SLOW_HZ)
    pattern = slow[:, peaks].mean(axis=1)
    background = np.atleast_2d(np.cov(slow[:channels, calm]))
    background += 0.05 * np.trace(background) / channels * np.eye(channels)
    weights = linalg.pinvh(background) @ pattern[:channels]
    source = weights @ rows[:channels] / (weights @ pattern[:channels] + 1e-300)
    modes, _ = decompose(source)
    if len(modes):
        # The fast modes are EEG, but only up to their usual size: a blink's sharp tip leaks into them.
        fast = modes[mean_frequencies(modes, sfreq) > _SLOW_HZ].sum(axis=0)
        source = source - np.clip(fast, -2 * fast[calm].std(), 2 * fast[calm].std())
    return np.outer(pattern, source * gate)


def _taper(marked: np.ndarray, reach: float) -> np.ndarray:
    """1 within `reach` samples of a marked one, falling smoothly to 0 beyond."""
    widened = ndimage.maximum_filter1d(marked.astype(float), 2 * round(1.3 * reach) + 1, axis=1)
    return ndimage.gaussian_filter1d(widened, max(0.15 * reach, 0.1), axis=1)
