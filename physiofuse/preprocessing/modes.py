"""Empirical mode decomposition (Huang et al., 1998), and the Hilbert traces of its modes."""

from typing import Literal

import numba
import numpy as np
from scipy import fft, signal

from physiofuse.errors import PhysiofuseError


def emd(
    signal: np.ndarray,
    *,
    max_imfs: int = 10,
    max_sifts: int = 10,
    envelope: Literal["linear", "cubic"] = "linear",
    tolerance: float = 0.005,
) -> tuple[np.ndarray, np.ndarray]:
    """`(samples,) -> (imfs, residue)`, with `imfs` as `(modes, samples)`, fastest first. They sum to the input.

    A mode is sifted until a sift takes away less than `tolerance` of its energy, `max_sifts` times at most.
    A signal with fewer than three extrema has no modes.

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


@numba.njit(cache=True, nogil=True)
def _decompose(residue: np.ndarray, max_imfs: int, max_sifts: int, cubic: bool, tolerance: float) -> np.ndarray:
    """Takes the modes out of `residue`, in place."""
    modes, mean = np.empty((max_imfs, len(residue))), np.empty(len(residue))
    knots = np.empty((2, len(residue) + 2), np.int64)
    rounding = 1e-12 * np.abs(residue).max() if len(residue) else 0.0
    for number in range(max_imfs):
        mode = modes[number]
        mode[:] = residue
        for sift in range(max_sifts):
            maxima, minima = _extrema(mode, rounding, knots)
            if min(maxima, minima) < 1 or maxima + minima < 3:
                if sift == 0:
                    return modes[:number]
                break
            mean[:] = 0.0
            _add_half_envelope(mode, knots[0, : maxima + 2], 1.0, cubic, mean)
            _add_half_envelope(mode, knots[1, : minima + 2], -1.0, cubic, mean)
            energy = removed = 0.0
            for n in range(len(mode)):
                energy, removed = energy + mode[n] ** 2, removed + mean[n] ** 2
                mode[n] -= mean[n]
            if removed < tolerance * energy:
                break
        residue -= mode
    return modes


@numba.njit(cache=True)
def _extrema(samples: np.ndarray, rounding: float, knots: np.ndarray) -> tuple[int, int]:
    """Writes the maxima to `knots[0, 1:]` and the minima to `knots[1, 1:]`. A plateau counts once, at its middle."""
    maxima = minima = direction = level_since = 0
    for n in range(1, len(samples)):
        step = samples[n] - samples[n - 1]
        if abs(step) <= rounding:
            continue
        if step < 0 < direction:
            maxima += 1
            knots[0, maxima] = (level_since + n - 1) // 2
        elif direction < 0 < step:
            minima += 1
            knots[1, minima] = (level_since + n - 1) // 2
        direction, level_since = 1 if step > 0 else -1, n
    return maxima, minima


@numba.njit(cache=True)
def _add_half_envelope(samples: np.ndarray, knots: np.ndarray, side: float, cubic: bool, mean: np.ndarray) -> None:
    """At each end the envelope keeps the nearest extremum's value, or the end sample's if that lies outside."""
    knots[0], knots[-1] = 0, len(samples) - 1
    values = samples[knots] / 2
    values[0] = side * max(side * values[0], side * values[1])
    values[-1] = side * max(side * values[-1], side * values[-2])
    bends = _natural_spline(knots, values) if cubic else np.zeros(len(knots))
    for k in range(len(knots) - 1):
        width = knots[k + 1] - knots[k]
        slope = (values[k + 1] - values[k]) / width - width * (2 * bends[k] + bends[k + 1]) / 6
        third = (bends[k + 1] - bends[k]) / (6 * width)
        for t in range(width):
            mean[knots[k] + t] += values[k] + t * (slope + t * (bends[k] / 2 + t * third))
    mean[-1] += values[-1]


@numba.njit(cache=True)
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
