"""Recurrence plots as bits, and the line measures of every joint plot (Fan et al., eqs. 1 and 2).

A line of `L` points starts in a joint plot exactly where one starts in both plots. With `S(L)` such starts,
`L S(L) - (L - 1) S(L + 1)` points lie on lines of at least `L`, and there are `S(L) - S(L + 1)` of those lines.
So each channel's starts are found once, and a pair costs only an AND and a count of bits.
"""

from collections.abc import Sequence

import numpy as np

from physiofuse.support.bits import popcount
from physiofuse.support.compiling import compiled
from physiofuse.support.errors import PhysiofuseError

MAX_STATES = 8192
_ROWS = 16


def joint_recurrence(
    window: np.ndarray,
    *,
    dim: int | Sequence[int],
    delay: int | Sequence[int],
    recurrence_rate: float,
    min_line: int = 3,
    mean_lengths: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """How every pair of channels recurs together: joint determinism (JDET) and joint laminarity (JLAM).

    JDET is the share of a pair's joint recurrences that lie on diagonal lines, without the main diagonal, and JLAM the
    share on vertical lines. Both are 0 where there are none.

    Args:
        window: `(channels, samples)`, with at most 8,192 states.
        dim: the embedding dimension: one for all channels, or one for each.
        delay: the embedding delay in samples: one for all channels, or one for each.
        recurrence_rate: the share of a channel's pairs of states that recur, from 0 to 1. Distances are L1.
        min_line: the fewest points that make a line.
        mean_lengths: give the mean lengths of the lines in place of the shares.

    Returns:
        `(jdet, jlam)`, two symmetric `(channels, channels)` arrays.

    >>> waves = np.sin(np.arange(200) / [[5], [7]])
    >>> jdet, jlam = joint_recurrence(waves, dim=2, delay=8, recurrence_rate=0.1)
    >>> jdet.shape, bool(jdet[0, 1] > 0.9)
    ((2, 2), True)
    """
    found = joint_measures(recurrence_plots(window, dim, delay, recurrence_rate), min_line, mean_lengths)
    return found["jdet"], found["jlam"]


def joint_measures(plots: np.ndarray, min_line: int, mean_lengths: bool) -> dict[str, np.ndarray]:
    """`jdet`, `jlam`, and `jrr`: the share of all pairs of distinct states that recur in both channels.

    `plots` is `(..., channels, states, words)`, and each measure `(..., channels, channels)`.
    """
    if not 1 <= min_line < 64:
        raise PhysiofuseError(f"min_line={min_line} is not allowed. Give 1 to 63.")
    *windows, channels, states, words = plots.shape
    counts = _count_starts_of_each(plots.reshape(-1, channels, states, words), min_line)
    points, *starts = counts.reshape(5, *windows, channels, channels)
    has_diagonal = plots[..., 0, 0] & np.uint64(1) > 0  # all of it, unless the radius is 0
    shares_diagonal = has_diagonal[..., :, None] & has_diagonal[..., None, :]
    distinct = points - states * shares_diagonal

    def measure(long: np.ndarray, longer: np.ndarray, recurrent: np.ndarray) -> np.ndarray:
        return (min_line * long - (min_line - 1) * longer) / np.maximum(long - longer if mean_lengths else recurrent, 1)

    along_diagonal = [max(states - length + 1, 0) * shares_diagonal for length in (min_line, min_line + 1)]
    return {
        "jdet": measure(starts[0] - along_diagonal[0], starts[1] - along_diagonal[1], distinct),
        "jlam": measure(starts[2], starts[3], points),
        "jrr": distinct / (states * (states - 1)),
    }


def recurrence_plots(
    window: np.ndarray, dim: int | Sequence[int], delay: int | Sequence[int], rate: float
) -> np.ndarray:
    """`(channels, states, words)`, with column `j` in bit `j % 64` of word `j // 64`."""
    window = np.ascontiguousarray(window, dtype=np.float64)
    if window.ndim != 2 or not window.size or not np.isfinite(window).all():
        raise PhysiofuseError(f"A window must be finite (channels, samples); this one has shape {window.shape}.")
    if not 0 <= rate <= 1 or any(np.size(each) not in (1, len(window)) or np.min(each) < 1 for each in (dim, delay)):
        raise PhysiofuseError("Give a recurrence_rate from 0 to 1, and a positive dim and delay, or one per channel.")
    dims, delays = (np.broadcast_to(each, len(window)).astype(int) for each in (dim, delay))
    states = window.shape[1] - int(((dims - 1) * delays).max())
    if not 2 <= states <= MAX_STATES:
        raise PhysiofuseError(
            f"{window.shape[1]} samples give {states} states under this dim and delay, and 2 to {MAX_STATES} are "
            "allowed. Change the window's length, its rate, dim or delay."
        )
    # Of all sorted distances, the first `states` are the diagonal's zeros, and every other one comes twice.
    rank = (int(rate * (states * states - 1)) - states) // 2
    scratch, plot = np.empty(states * (states - 1) // 2 + 1), _blank(states)
    plots = np.empty((len(window), states, plot.shape[1] // 64), np.uint64)
    for channel, embedding in enumerate(zip(window, dims, delays, strict=True)):
        _fill_plot(*embedding, _ranked_distance(*embedding, states, rank, scratch) if rank >= 0 else 0.0, plot)
        plots[channel] = _pack(plot)
    return plots


def fixed_radius_plots(windows: np.ndarray, dims: np.ndarray, delays: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """`(windows, channels, samples) -> (windows, channels, states, words)`, with each channel's own fixed radius.

    Unlike a fixed recurrence rate, a fixed radius tells a window that varies much from one that varies little.
    """
    states = windows.shape[2] - int(((dims - 1) * delays).max())
    if not 2 <= states <= MAX_STATES or min(dims.min(), delays.min()) < 1:
        raise PhysiofuseError(
            f"{windows.shape[2]} frames give {states} states under this dim and delay, and 2 to {MAX_STATES} are "
            "allowed. Change method.network_s, dim or delay."
        )
    return _plots_within(np.ascontiguousarray(windows, dtype=np.float64), dims, delays, radii, states)


@compiled(nogil=True)
def _plots_within(
    windows: np.ndarray, dims: np.ndarray, delays: np.ndarray, radii: np.ndarray, states: int
) -> np.ndarray:
    plots, distances = np.zeros((*windows.shape[:2], states, -(-states // 64)), np.uint64), np.empty(states)
    for window, channel in np.ndindex(windows.shape[:2]):
        for state in range(states):
            _distances(windows[window, channel], dims[channel], delays[channel], state, distances)
            row = plots[window, channel, state]
            for j in range(states):
                row[j >> 6] |= np.uint64(distances[j] < radii[channel]) << np.uint64(j & 63)
    return plots


def _ranked_distance(samples: np.ndarray, dim: int, delay: int, states: int, rank: int, scratch: np.ndarray) -> float:
    """The exact `rank`-th distance between distinct states. A sample narrows down where to look for it."""
    probe = np.sort(_probe(samples, dim, delay, states))
    share = rank / len(scratch)
    places = len(probe) * share + np.array([-1, 1]) * (4 * np.sqrt(len(probe) * share * (1 - share)) + 2)
    guess = np.interp(places, np.arange(len(probe)), probe, -np.inf, np.inf)
    for low, high in (guess, (-np.inf, np.inf)):
        below, within = _collect(samples, dim, delay, states, low, high, scratch)
        if below <= rank < below + within:
            break
    return float(np.partition(scratch[:within], rank - below)[rank - below])


def _blank(states: int) -> np.ndarray:
    return np.zeros((states, -(-states // 64) * 64), bool)


def _pack(plot: np.ndarray) -> np.ndarray:
    """`plot` has the shape that `_blank` gives."""
    return np.packbits(plot, axis=1, bitorder="little").view("<u8")


@compiled(nogil=True)
def _distances(samples: np.ndarray, dim: int, delay: int, state: int, out: np.ndarray) -> None:
    """From one state to each of the first `len(out)`."""
    own = samples[state]
    for j in range(len(out)):
        out[j] = abs(own - samples[j])
    for k in range(1, dim):
        own, others = samples[state + k * delay], samples[k * delay :]
        for j in range(len(out)):
            out[j] += abs(own - others[j])


@compiled(nogil=True)
def _probe(samples: np.ndarray, dim: int, delay: int, states: int) -> np.ndarray:
    """The distances of pairs of states that two irrational strides spread evenly."""
    out = np.zeros(4096)
    for n in range(len(out)):
        first, second = n * 0.7548776662, n * 0.5698402910 + 0.5
        i, j = int((first - int(first)) * states), int((second - int(second)) * states)
        for k in range(dim):
            out[n] += abs(samples[i + k * delay] - samples[j + k * delay])
    return out


@compiled(nogil=True)
def _collect(
    samples: np.ndarray, dim: int, delay: int, states: int, low: float, high: float, out: np.ndarray
) -> tuple[int, int]:
    """Count the distances below `low`, and write those from `low` to `high` into `out`."""
    distances = np.empty(states)
    below, within = 0, np.uint64(0)
    for state in range(states):
        _distances(samples, dim, delay, state, distances[:state])
        for j in range(state):
            below += distances[j] < low
        for j in range(state):
            out[within] = distances[j]
            within += np.uint64((distances[j] >= low) & (distances[j] <= high))
    return below, int(within)


@compiled(nogil=True)
def _fill_plot(samples: np.ndarray, dim: int, delay: int, radius: float, plot: np.ndarray) -> None:
    """Computing the distances again is quicker than keeping a matrix that does not fit the processor's cache."""
    distances = np.empty(len(plot))
    for state in range(len(plot)):
        _distances(samples, dim, delay, state, distances)
        row = plot[state].view(np.uint8)
        for j in range(len(distances)):
            row[j] = distances[j] < radius


@compiled(nogil=True)
def _count_starts_of_each(windows: np.ndarray, least: int) -> np.ndarray:
    counts = np.empty((5, len(windows), windows.shape[1], windows.shape[1]), np.int64)
    for window in range(len(windows)):
        counts[:, window] = _count_starts(windows[window], least)
    return counts


@compiled(nogil=True)
def _count_starts(plots: np.ndarray, least: int) -> np.ndarray:
    """For every pair of channels: its points, `S(L)` and `S(L + 1)` on diagonals, and the same on verticals.

    A few rows at a time, so that all channels stay in the processor's cache.
    """
    channels, states, words = plots.shape
    counts = np.zeros((5, channels, channels), np.int64)
    masks = np.empty((5, channels, _ROWS * words), np.uint64)
    for first in range(0, states, _ROWS):
        masks[:] = 0
        for channel in range(channels):
            for row in range(first, min(first + _ROWS, states)):
                for word in range(words):
                    place = (row - first) * words + word
                    diagonal = vertical = masks[0, channel, place] = plots[channel, row, word]
                    for length in range(1, min(least + 1, states - row) + 1):
                        if length > 1:
                            below, shift = row + length - 1, np.uint64(length - 1)
                            following = plots[channel, below, word + 1] if word + 1 < words else np.uint64(0)
                            vertical &= plots[channel, below, word]
                            diagonal &= plots[channel, below, word] >> shift | following << (np.uint64(64) - shift)
                        if length >= least:
                            masks[1 + length - least, channel, place] = diagonal
                            masks[3 + length - least, channel, place] = vertical
        for kind, u in np.ndindex(5, channels):
            for v in range(u + 1):
                total = 0
                for k in range(masks.shape[2]):
                    total += popcount(masks[kind, u, k] & masks[kind, v, k])
                counts[kind, u, v] += total
                counts[kind, v, u] = counts[kind, u, v]
    return counts
