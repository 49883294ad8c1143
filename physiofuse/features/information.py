"""Mutual information between channels, from histograms (Jia et al., eq. 1)."""

import math

import numpy as np

from physiofuse.support.bits import popcount
from physiofuse.support.compiling import compiled
from physiofuse.support.errors import PhysiofuseError

_MAX_BINS, _MAX_CORRECTED_SAMPLES = 256, 8192


def mutual_information(windows: np.ndarray, *, bins: int = 10, bias_correction: bool = False) -> np.ndarray:
    """The mutual information between every pair of channels in each window, from histograms.

    Args:
        windows: `(n, channels, samples)`.
        bins: each channel of each window is cut into this many bins of equal width.
        bias_correction: subtract the exact mean of what shuffled samples would score, and stop at 0. Without it,
            short windows score well above 0 even when they are independent.

    Returns:
        `(n, channels, channels)`, symmetric, in nats. The diagonal is each channel's entropy. A flat channel gives 0.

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


@compiled(nogil=True, fastmath={"nnan"}, error_model="numpy")
def _digitise(windows: np.ndarray, bins: int) -> np.ndarray:
    codes = np.zeros(windows.shape, np.uint8)
    for window, channel in np.ndindex(windows.shape[:2]):
        samples, out = windows[window, channel], codes[window, channel]
        low = high = samples[0]
        for value in samples:
            low, high = (value if value < low else low), (value if value > high else high)
        step = (high - low) / bins
        for sample in range(len(samples) if step > 0 else 0):
            value = samples[sample]
            code = np.floor((value - low) / step)
            # Quantised samples fall on the edges, where rounding must go the way of NumPy's histograms.
            code += (value >= (code + 1) * step + low) * 1.0 - (value < code * step + low) * 1.0
            out[sample] = np.int32(code if code < bins - 1 else bins - 1)
    return codes


@compiled(nogil=True)
def _pairs(codes: np.ndarray, bins: int, bias_correction: bool) -> np.ndarray:
    """With `S` the sum of `c log c` over a histogram's counts, `I = log n + (S_uv - S_u - S_v) / n`.

    Each bin of each channel is a set of samples, kept as bits. A joint count is the size of an intersection.
    """
    count, channels, n = codes.shape
    c_log_c = np.arange(n + 1) * np.log(np.maximum(np.arange(n + 1), 1))
    by_chance = np.full((n + 1, n + 1) if bias_correction else (0, 0), -1.0)
    out = np.zeros((count, channels, channels))
    members = np.empty((-(-n // 64), channels * bins), np.uint64)
    single, sums = np.empty((channels, bins), np.int64), np.empty(channels)
    joint, terms = np.empty(channels * bins, np.uint64), np.empty(channels * bins)
    for window in range(count):
        members[:], single[:], sums[:] = 0, 0, 0.0
        for u in range(channels):
            first, stop = u * bins, (u + 1) * bins
            for word in range(len(members)):
                own, samples = members[word, first:stop], codes[window, u, 64 * word : 64 * word + 64]
                for bit in range(len(samples)):
                    own[samples[bit]] |= np.uint64(1) << np.uint64(bit)
            terms[:stop] = 0.0
            for code in range(bins):
                _intersect(members, first + code, joint[:stop])
                single[u, code] = joint[first + code]
                sums[u] += c_log_c[single[u, code]]
                for k in range(stop):
                    terms[k] += c_log_c[joint[k]]
            for v in range(u + 1):
                if sums[u] == c_log_c[n] or sums[v] == c_log_c[n]:
                    continue
                total = terms[v * bins : (v + 1) * bins].sum()
                if bias_correction:
                    total -= _expected(single[u], single[v], c_log_c, by_chance)
                else:
                    total += c_log_c[n] - sums[u] - sums[v]
                out[window, u, v] = out[window, v, u] = max(total / n, 0.0)
    return out


@compiled(inline="always")
def _intersect(members: np.ndarray, chosen: int, sizes: np.ndarray) -> None:
    """How many samples one set shares with each of the first `len(sizes)`."""
    sizes[:] = 0
    for word in range(len(members)):
        own = members[word, chosen]
        for k in range(len(sizes)):
            sizes[k] += np.uint64(popcount(own & members[word, k]))


@compiled()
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


@compiled()
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
