"""Mutual information between channels, from histograms (Jia et al., eq. 1)."""

import math

import numba
import numpy as np

from physiofuse.errors import PhysiofuseError

_MAX_BINS, _MAX_CORRECTED_SAMPLES = 256, 8192


def mutual_information(windows: np.ndarray, *, bins: int = 10, bias_correction: bool = False) -> np.ndarray:
    """`(n, channels, samples) -> (n, channels, channels)`, in nats. The diagonal is each channel's entropy.

    Each channel of each window is cut into `bins` of equal width. A flat channel gives 0. Short windows
    score well above 0 even when independent; `bias_correction` subtracts what shuffled samples would score
    on average, and stops at 0.

    >>> mutual_information(np.array([[[0, 0, 1, 1], [5, 5, 9, 9], [0, 1, 0, 1]]]), bins=2)[0, 0].round(2)
    array([0.69, 0.69, 0.  ])
    """
    windows = np.ascontiguousarray(windows, dtype=np.float64)
    if windows.ndim != 3 or not windows.shape[2]:
        raise PhysiofuseError(f"Mutual information needs (n, channels, samples), not shape {windows.shape}.")
    if not 1 <= bins <= _MAX_BINS:
        raise PhysiofuseError(f"bins={bins} is not allowed. Give 1 to {_MAX_BINS}.")
    if bias_correction and windows.shape[2] > _MAX_CORRECTED_SAMPLES:
        raise PhysiofuseError(f"bias_correction takes up to {_MAX_CORRECTED_SAMPLES} samples. Turn it off.")
    if not np.isfinite(windows).all():
        raise PhysiofuseError("Mutual information got NaN or infinite samples. Remove or fill them first.")
    return _pairs(_digitise(windows, bins), bins, bias_correction)


@numba.njit(cache=True, nogil=True)
def _digitise(windows: np.ndarray, bins: int) -> np.ndarray:
    codes = np.zeros(windows.shape, np.uint8)
    for window, channel in np.ndindex(windows.shape[:2]):
        samples = windows[window, channel]
        low, step = samples.min(), (samples.max() - samples.min()) / bins
        for sample in range(len(samples) if step > 0 else 0):
            code = min(int((samples[sample] - low) / step), bins - 1)
            # Quantised samples fall on the edges, where rounding must go the way of NumPy's histograms.
            if samples[sample] < code * step + low:
                code -= 1
            elif code < bins - 1 and samples[sample] >= (code + 1) * step + low:
                code += 1
            codes[window, channel, sample] = code
    return codes


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"})
def _pairs(codes: np.ndarray, bins: int, bias_correction: bool) -> np.ndarray:
    """With `S` the sum of `c log c` over a histogram's counts, `I = log n + (S_uv - S_u - S_v) / n`."""
    count, channels, n = codes.shape
    c_log_c = np.arange(n + 1) * np.log(np.maximum(np.arange(n + 1), 1))
    by_chance = np.full((n + 1, n + 1) if bias_correction else (0, 0), -1.0)
    out = np.zeros((count, channels, channels))
    joint, single = np.zeros(bins * bins, np.uint32), np.zeros((channels, bins), np.uint32)
    rows, sums = np.empty(n, np.uint32), np.empty(channels)
    for window in range(count):
        single[:] = 0
        for u in range(channels):
            for sample in range(n):
                single[u, codes[window, u, sample]] += 1
                rows[sample] = codes[window, u, sample] * bins
            sums[u] = c_log_c[single[u]].sum()
            for v in range(u + 1):
                if sums[u] == c_log_c[n] or sums[v] == c_log_c[n]:
                    continue
                for sample in range(n):
                    joint[rows[sample] + codes[window, v, sample]] += 1
                total = 0.0
                for cell in range(bins * bins):
                    total += c_log_c[joint[cell]]
                    joint[cell] = 0
                if bias_correction:
                    total -= _expected(single[u], single[v], c_log_c, by_chance)
                else:
                    total += c_log_c[n] - sums[u] - sums[v]
                out[window, u, v] = out[window, v, u] = max(total / n, 0.0)
    return out


@numba.njit(cache=True)
def _expected(first: np.ndarray, second: np.ndarray, c_log_c: np.ndarray, known: np.ndarray) -> float:
    """The mean of `S_uv` over shufflings: each count is then hypergeometric (Vinh et al., 2010)."""
    n, total = len(c_log_c) - 1, 0.0
    for a in first:
        for b in second:
            if known[a, b] < 0:
                known[a, b] = 0.0
                for c in range(max(2, int(a) + int(b) - n), min(a, b) + 1):
                    chance = _log_choose(a, c) + _log_choose(n - a, b - c) - _log_choose(n, b)
                    known[a, b] += c_log_c[c] * math.exp(chance)
            total += known[a, b]
    return total


@numba.njit(cache=True)
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
