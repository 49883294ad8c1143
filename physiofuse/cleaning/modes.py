"""Empirical mode decomposition (Huang et al., 1998), and the Hilbert traces of its modes."""

from typing import Literal

import numpy as np
from scipy import fft, signal

from physiofuse.support.compiling import compiled
from physiofuse.support.errors import PhysiofuseError


def emd(
    signal: np.ndarray,
    *,
    max_imfs: int = 10,
    max_sifts: int = 10,
    envelope: Literal["linear", "cubic"] = "linear",
    tolerance: float = 0.005,
) -> tuple[np.ndarray, np.ndarray]:
    """Empirical mode decomposition (EMD): split one channel into intrinsic mode functions (IMFs) and a slow residue.

    Args:
        signal: `(samples,)`, in any unit.
        max_imfs: the most modes to extract. A signal with fewer than three extrema has none.
        max_sifts: the most sifts for each mode.
        envelope: how extrema are joined: by straight lines, or by cubic splines.
        tolerance: sifting stops once a sift takes away less than this share of the mode's energy.

    Returns:
        `(imfs, residue)`: arrays `(modes, samples)`, the fastest mode first, and `(samples,)`. They sum to `signal`.

    >>> imfs, residue = emd(np.sin(np.arange(500)) + np.sin(np.arange(500) / 9))
    >>> bool(np.corrcoef(imfs[0], np.sin(np.arange(500)))[0, 1] > 0.98)
    True
    """
    samples = np.array(signal, dtype=np.float64)
    if samples.ndim != 1:
        raise PhysiofuseError(f"emd takes one channel as (samples,), not shape {samples.shape}.")
    if not np.isfinite(samples).all():
        raise PhysiofuseError("emd got NaN or infinite samples. Remove or fill them first.")
    if envelope not in ("linear", "cubic") or max_imfs < 0 or max_sifts < 1:
        raise PhysiofuseError(
            "emd needs a linear or cubic envelope, max_imfs of 0 or more, and max_sifts of 1 or more."
        )
    return _decompose(samples, min(max_imfs, 64), max_sifts, envelope == "cubic", float(tolerance)), samples


def hilbert_traces(modes: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """The instantaneous amplitude, and frequency in Hz, of each of `(modes, samples)`."""
    length = modes.shape[-1]
    analytic = signal.hilbert(modes, fft.next_fast_len(length))[..., :length]
    turns = np.angle(analytic[..., 1:] * analytic[..., :-1].conj()) / (2 * np.pi)
    return np.abs(analytic), np.concatenate([turns, turns[..., -1:]], axis=-1) * sfreq


def mean_frequencies(modes: np.ndarray, sfreq: float) -> np.ndarray:
    """Each mode's instantaneous frequency, averaged with its power as the weight."""
    amplitude, frequency = hilbert_traces(modes, sfreq)
    return np.abs((frequency * amplitude**2).sum(axis=-1)) / ((amplitude**2).sum(axis=-1) + 1e-300)


@compiled(nogil=True)
def _decompose(residue: np.ndarray, max_imfs: int, max_sifts: int, cubic: bool, tolerance: float) -> np.ndarray:
    """Takes the modes out of `residue`, in place."""
    modes, envelopes = np.empty((max_imfs, len(residue))), np.empty((2, len(residue)))
    knots = np.empty((2, len(residue) + 2), np.int64)
    rounding = 1e-12 * np.abs(residue).max() if len(residue) else 0.0
    for number in range(max_imfs):
        mode = modes[number]
        for n in range(len(mode)):
            mode[n] = residue[n]
        for sift in range(max_sifts):
            maxima, minima = _extrema(mode, rounding, knots)
            if min(maxima, minima) < 1 or maxima + minima < 3:
                if sift == 0:
                    return modes[:number]
                break
            _envelope(mode, knots[0, : maxima + 2], 1.0, cubic, envelopes[0])
            _envelope(mode, knots[1, : minima + 2], -1.0, cubic, envelopes[1])
            energy, removed = _subtract_mean(mode, envelopes[0], envelopes[1])
            if removed < tolerance * energy:
                break
        for n in range(len(mode)):
            residue[n] -= mode[n]
    return modes


@compiled()
def _extrema(samples: np.ndarray, rounding: float, knots: np.ndarray) -> tuple[int, int]:
    """Writes the maxima to `knots[0, 1:]` and the minima to `knots[1, 1:]`. A plateau counts once, at its middle."""
    before, after = samples[:-1], samples[1:]
    directions = np.empty(len(after), np.int8)
    for n in range(len(after)):
        directions[n] = np.int8(after[n] - before[n] > rounding) - np.int8(after[n] - before[n] < -rounding)
    maxima = minima = heading = level_since = 0
    for n in _changes(directions):
        if directions[n - 1]:
            heading, level_since = directions[n - 1], n
        if directions[n] < 0 < heading:
            maxima += 1
            knots[0, maxima] = (level_since + n) >> 1
        elif heading < 0 < directions[n]:
            minima += 1
            knots[1, minima] = (level_since + n) >> 1
    return maxima, minima


@compiled()
def _changes(values: np.ndarray) -> np.ndarray:
    """Where a value differs from the one before. Slow modes change seldom, so it skips eight at a time."""
    before, after = values[:-1], values[1:]
    differs = np.zeros(len(values) // 8 * 8 + 8, np.uint8)
    for n in range(len(after)):
        differs[n] = after[n] != before[n]
    places, count = np.empty(len(differs), np.int64), np.uint64(0)
    for word, any_differs in enumerate(differs.view(np.uint64)):
        if any_differs:
            for n in range(8 * word, 8 * word + 8):
                places[count] = n + 1
                count += differs[np.uint64(n)]
    return places[:count]


@compiled(error_model="numpy")
def _envelope(samples: np.ndarray, knots: np.ndarray, side: float, cubic: bool, out: np.ndarray) -> None:
    """At each end the envelope keeps the nearest extremum's value, or the end sample's if that lies outside."""
    knots[0], knots[-1] = 0, len(samples) - 1
    values = samples[knots]
    values[0] = side * max(side * values[0], side * values[1])
    values[-1] = out[-1] = side * max(side * values[-1], side * values[-2])
    for k in range(len(knots) - 1):
        start, width, value = np.uint64(knots[k]), knots[k + 1] - knots[k], values[k]
        slope = (values[k + 1] - value) / width
        for t in range(width):
            out[start + np.uint64(t)] = value + t * slope
    if cubic:
        bends = _natural_spline(knots, values)
        for k in range(len(knots) - 1):
            width = knots[k + 1] - knots[k]
            slope, third = -width * (2 * bends[k] + bends[k + 1]) / 6, (bends[k + 1] - bends[k]) / (6 * width)
            for t in range(width):
                out[knots[k] + t] += t * (slope + t * (bends[k] / 2 + t * third))


@compiled(fastmath={"reassoc"})
def _subtract_mean(mode: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> tuple[float, float]:
    """Returns the energy that `mode` had, and that of what was subtracted."""
    energy = removed = 0.0
    for n in range(len(mode)):
        mean = (upper[n] + lower[n]) / 2
        energy, removed = energy + mode[n] ** 2, removed + mean**2
        mode[n] -= mean
    return energy, removed


@compiled()
def _natural_spline(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The second derivative at each knot, by the Thomas algorithm."""
    widths = np.diff(knots)
    slopes = np.diff(values) / widths
    bends, upper = np.zeros(len(knots)), np.zeros(len(knots))
    for k in range(1, len(knots) - 1):
        pivot = 2 * (widths[k - 1] + widths[k]) - widths[k - 1] * upper[k - 1]
        upper[k] = widths[k] / pivot
        bends[k] = (6 * (slopes[k] - slopes[k - 1]) - widths[k - 1] * bends[k - 1]) / pivot
    for k in range(len(knots) - 2, 0, -1):
        bends[k] -= upper[k] * bends[k + 1]
    return bends
