"""Recurrence plots as bits, and the line measures of every joint plot (Fan et al., eqs. 1 and 2).

A line of `L` points starts in a joint plot exactly where one starts in both plots. With `S(L)` such starts,
`L S(L) - (L - 1) S(L + 1)` points lie on lines of at least `L`, and there are `S(L) - S(L + 1)` of those lines.
So each channel's starts are found once, and a pair costs only an AND and a count of bits.
"""

from collections.abc import Sequence

import numba
import numpy as np

from physiofuse.errors import PhysiofuseError

MAX_STATES = 8192


def joint_recurrence(
    window: np.ndarray,
    *,
    dim: int | Sequence[int],
    delay: int | Sequence[int],
    recurrence_rate: float,
    min_line: int = 3,
    mean_lengths: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """JDET and JLAM of all pairs of a `(channels, samples)` window, each `(channels, channels)`.

    They are the shares of joint recurrences on diagonal and on vertical lines of at least `min_line`, or
    with `mean_lengths` the mean lengths of those lines; 0 where there are none. JDET leaves out the main
    diagonal. `dim` and `delay` (in samples) may differ by channel. States recur when their L1 distance is
    below the channel's `recurrence_rate` quantile.
    """
    found = joint_measures(recurrence_plots(window, dim, delay, recurrence_rate), min_line, mean_lengths)
    return found["jdet"], found["jlam"]


def joint_measures(plots: np.ndarray, min_line: int, mean_lengths: bool) -> dict[str, np.ndarray]:
    """`jdet`, `jlam`, and `jrr`: the share of all pairs of distinct states that recur in both channels."""
    if min_line < 1:
        raise PhysiofuseError(f"min_line={min_line} is not allowed. Give 1 or more.")
    states = plots.shape[1]
    distinct = plots & ~_pack(np.eye(states, dtype=bool))
    return {
        "jdet": _line_measure(distinct, min_line, mean_lengths, diagonal=True),
        "jlam": _line_measure(plots, min_line, mean_lengths, diagonal=False),
        "jrr": _shared_bits(distinct) / (states * (states - 1)),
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
    distances, upper = np.empty((states, states)), np.empty(states * (states - 1) // 2)
    plots = []
    for samples, channel_dim, channel_delay in zip(window, dims, delays, strict=True):
        _fill_distances(samples, channel_dim, channel_delay, distances, upper)
        upper.partition(max(rank, 0))
        plots.append(_pack(distances < (upper[rank] if rank >= 0 else 0)))
    return np.stack(plots)


def _pack(plot: np.ndarray) -> np.ndarray:
    octets = np.packbits(plot, axis=1, bitorder="little")
    return np.pad(octets, ((0, 0), (0, -octets.shape[1] % 8))).view("<u8")


@numba.njit(cache=True, nogil=True)
def _fill_distances(samples: np.ndarray, dim: int, delay: int, distances: np.ndarray, upper: np.ndarray) -> None:
    states, filled = len(distances), 0
    for i in range(states):
        row = distances[i]
        row[:] = 0.0
        for k in range(dim):
            own, others = samples[i + k * delay], samples[k * delay : k * delay + states]
            for j in range(states):
                row[j] += abs(own - others[j])
        source, target = row[i + 1 :], upper[filled:]
        for j in range(len(source)):
            target[j] = source[j]
        filled += len(source)


def _line_measure(plots: np.ndarray, least: int, mean_lengths: bool, *, diagonal: bool) -> np.ndarray:
    starts = plots
    for _ in range(least - 1):
        starts = _longer(starts, diagonal)
    long, longer = _shared_bits(starts), _shared_bits(_longer(starts, diagonal))
    on_lines = least * long - (least - 1) * longer
    return on_lines / np.maximum(long - longer if mean_lengths else _shared_bits(plots), 1)


def _longer(starts: np.ndarray, diagonal: bool) -> np.ndarray:
    """From the starts of lines of some length, the starts of those one longer."""
    below = starts[:, 1:]
    if diagonal:
        carried = below[..., 1:] << np.uint64(63)
        below = below >> np.uint64(1)
        below[..., :-1] |= carried
    return starts[:, :-1] & below


def _shared_bits(plots: np.ndarray) -> np.ndarray:
    return _count_pairs(np.ascontiguousarray(plots).reshape(len(plots), plots[0].size))


@numba.extending.intrinsic
def _popcount(typing_context, word):  # type: ignore[no-untyped-def]
    return numba.int64(numba.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@numba.njit(cache=True, nogil=True)
def _count_pairs(words: np.ndarray) -> np.ndarray:
    counts = np.empty((len(words), len(words)), np.int64)
    for u in range(len(words)):
        for v in range(u + 1):
            total = 0
            for k in range(words.shape[1]):
                total += _popcount(words[u, k] & words[v, k])
            counts[u, v] = counts[v, u] = total
    return counts
