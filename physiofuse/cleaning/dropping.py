"""Cleaning by dropping whole modes, as in the EMD paper's sections II-A and II-B.

Each function returns the part to subtract from `(channels, samples)`.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from physiofuse.cleaning.modes import hilbert_traces, mean_frequencies

Decompose = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_BLOCK_S = 90
_SPIKE_MODES, _SPIKE_DEVIATIONS = 3, 8


def clustered_modes(
    data: np.ndarray, references: np.ndarray, sfreq: float, decompose: Decompose, *, cut: float, frequency: bool
) -> np.ndarray:
    """The modes that single linkage joins to a reference's mode, at a correlation distance below `cut`.

    Amplitude traces are clustered, and with `frequency` the frequency traces too, apart. A long recording
    is taken in blocks, which bounds the memory.
    """
    removed = np.zeros_like(data)
    for block in np.array_split(np.arange(data.shape[1]), max(1, round(data.shape[1] / sfreq / _BLOCK_S))):
        modes = [decompose(row)[0] for row in (*data[:, block], *references[:, block])]
        owners = np.repeat(np.arange(len(modes)), [len(part) for part in modes])
        stacked, is_reference = np.concatenate(modes), owners >= len(data)
        if len(stacked) < 2:
            continue
        dropped = np.zeros(len(stacked), bool)
        for traces in hilbert_traces(stacked, sfreq)[: 1 + frequency]:
            distances = np.clip(1 - _correlations(traces, traces), 0, 2)
            clusters = fcluster(linkage(squareform(distances, checks=False), "single"), cut, "distance")
            dropped |= np.isin(clusters, clusters[is_reference])
        removed[:, block] = (dropped & (owners == np.arange(len(data))[:, None])) @ stacked
    return removed


def drifts(data: np.ndarray, sfreq: float, decompose: Decompose, below_hz: float) -> np.ndarray:
    """The residue and the modes slower than `below_hz`, less their mean."""
    removed = np.zeros_like(data)
    for out, (modes, residue) in zip(removed, map(decompose, data), strict=True):
        out += residue + (modes[mean_frequencies(modes, sfreq) < below_hz].sum(axis=0) if len(modes) else 0)
    return removed - removed.mean(axis=1, keepdims=True)


def spikes(data: np.ndarray, decompose: Decompose) -> np.ndarray:
    """The fastest modes, around the samples at which their sum is far outside its usual range."""
    removed = np.zeros_like(data)
    for out, (modes, _) in zip(removed, map(decompose, data), strict=True):
        fast = modes[:_SPIKE_MODES].sum(axis=0)
        outliers = np.abs(fast) > _SPIKE_DEVIATIONS * stats.median_abs_deviation(fast, scale="normal")
        out += fast * ndimage.binary_dilation(outliers, iterations=3)
    return removed


def unlocked_modes(data: np.ndarray, sfreq: float, decompose: Decompose, marks: np.ndarray) -> np.ndarray:
    """All but the modes whose amplitude follows the stimuli, whose `marks` are `(n, 2)` onsets and offsets.

    A mode follows them if it correlates more with their presence, or with their edges, than it does with 95%
    of rotated copies, and they move its amplitude by at least 5%.
    """
    times = np.arange(data.shape[1]) / sfreq
    during = np.searchsorted(np.sort(marks[:, 0]), times, "right") > np.searchsorted(
        np.sort(marks[:, 1]), times, "right"
    )
    edges = np.histogram(marks, np.append(times, times[-1] + 1 / sfreq))[0].astype(float)
    courses = np.stack([during, ndimage.gaussian_filter1d(edges, max(0.5 * sfreq, 1))])
    turns = np.random.default_rng(0).integers(len(times), size=100)
    stride = max(1, len(times) // 20_000)
    rotated = np.concatenate([np.roll(courses, turn, axis=1)[:, ::stride] for turn in (0, *turns)])
    removed = data - data.mean(axis=1, keepdims=True)
    for out, (modes, _) in zip(removed, map(decompose, data), strict=True):
        if len(modes):
            amplitudes = hilbert_traces(modes, sfreq)[0][:, ::stride]
            strengths = np.abs(_correlations(amplitudes, rotated)).reshape(len(modes), -1, 2).max(axis=2)
            deep = strengths[:, 0] * amplitudes.std(axis=1) > 0.05 * amplitudes.mean(axis=1)
            out -= modes[deep & (strengths[:, 0] > np.quantile(strengths[:, 1:], 0.95, axis=1))].sum(axis=0)
    return removed


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = (rows - rows.mean(axis=1, keepdims=True) for rows in (first, second))
    return first @ second.T / (np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1)) + 1e-300)
