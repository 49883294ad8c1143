"""The compiled inner loops of dynamic time warping, for wide frames and a free path.

The `warp_` functions return all paths end to end, and the number of steps in each: 0 for a pair they gave up on.
"""

import numba
import numpy as np

from physiofuse.alignment.vectors import filled, load, store
from physiofuse.support.compiling import compiled

ROWS, COLUMNS = 4, 32  # of one tile of products
_TILE = (0,) * COLUMNS


@compiled(inline="always")
def _least(a: float, b: float) -> float:
    return a if a < b else b  # one instruction, where min() also tests for NaN


@compiled(fastmath={"reassoc", "contract"})
def _squared_norms(x: np.ndarray) -> np.ndarray:
    norms = np.zeros(len(x), x.dtype)
    for frame in range(len(x)):
        total = norms[frame]
        for k in range(x.shape[1]):
            total += x[frame, k] * x[frame, k]
        norms[frame] = total
    return norms


@compiled()
def _transpose(frames: np.ndarray, columns: np.ndarray) -> None:
    for k in range(np.uint64(frames.shape[1])):
        for j in range(np.uint64(len(frames))):
            columns[k, j] = frames[j, k]


@compiled()
def _products(x: np.ndarray, row: int, columns: np.ndarray, count: int, out: np.ndarray) -> None:
    """Four rows of `x` from `row`, times the first `count` of `columns`, which are padded to whole tiles."""
    depth, width = columns.shape
    first, second, third, fourth = x[row], x[row + 1], x[row + 2], x[row + 3]
    for column in range(0, count, COLUMNS):
        a = b = c = d = filled(x.dtype.type(0), _TILE)
        for k in range(np.uint64(depth)):
            others = load(columns, np.int64(k) * width + column, _TILE)
            a, b = a + filled(first[k], _TILE) * others, b + filled(second[k], _TILE) * others
            c, d = c + filled(third[k], _TILE) * others, d + filled(fourth[k], _TILE) * others
        for number, sums in enumerate((a, b, c, d)):
            store(out, number * width + column, sums)


@compiled(inline="always")
def _add_four_rows(cost: np.ndarray, total: np.ndarray, m: int) -> None:
    """Fill `total[1:]` from `total[0]`. Each cell waits for its left neighbour, so several rows go faster at once."""
    corner = total[0, 0]
    a = b = c = d = np.inf
    for j in range(np.uint64(m)):
        column = j + np.uint64(1)  # unsigned, which spares the test for a negative index
        above = total[0, column]
        new_a = cost[0, j] + _least(_least(corner, above), a)
        new_b = cost[1, j] + _least(_least(a, new_a), b)
        new_c = cost[2, j] + _least(_least(b, new_b), c)
        d = cost[3, j] + _least(_least(c, new_c), d)
        corner, a, b, c = above, new_a, new_b, new_c
        total[1, column], total[2, column], total[3, column], total[4, column] = a, b, c, d


@compiled(nogil=True)
def warp_products(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unconstrained paths from inner products, as `|x - y|^2 = |x|^2 + |y|^2 - 2 x.y`.

    Gives up on a pair whose distances are so small beside its norms that rounding could decide the path.
    """
    steps = np.empty((sizes.sum(), 2), np.int64)
    counts = np.zeros(len(sizes), np.int64)
    path = np.empty((x.shape[1] + y.shape[1], 2), np.int64)
    width = -(-y.shape[1] // COLUMNS) * COLUMNS
    columns, dots = np.zeros((y.shape[2], width), y.dtype), np.empty((ROWS, width), x.dtype)
    last_rows = np.zeros((ROWS, x.shape[2]), x.dtype)
    total = np.empty((x.shape[1] + 4, y.shape[1] + 1))
    total[0], total[:, 0] = np.inf, np.inf
    total[0, 0] = 0.0
    cost = np.zeros((4, y.shape[1]))
    used = 0
    for pair in range(len(sizes)):
        n, m = sizes[pair]
        _transpose(y[pair, :m], columns)
        x_norms, y_norms = _squared_norms(x[pair, :n]), _squared_norms(y[pair, :m])
        for i in range(0, n, 4):
            if i + ROWS <= n:
                _products(x[pair], i, columns, m, dots)
            else:
                _copy(x[pair, i:n], last_rows)
                _products(last_rows, 0, columns, m, dots)
            for k in range(min(4, n - i)):
                own, out, norm = dots[k], cost[k], x_norms[i + k]
                for j in range(m):
                    out[j] = norm + y_norms[j] - (own[j] + own[j])
            _add_four_rows(cost, total[i : i + 5], m)
        if not 1e-3 * (x_norms.sum() + y_norms.sum()) < total[n, m] < np.inf:
            continue
        step, i, j = len(path), n, m
        while i > 0 and j > 0:
            step -= 1
            path[step, 0], path[step, 1] = i - 1, j - 1
            diagonal, down, right = total[i - 1, j - 1], total[i - 1, j], total[i, j - 1]
            if diagonal <= down and diagonal <= right:
                i, j = i - 1, j - 1
            elif down <= right:
                i -= 1
            else:
                j -= 1
        counts[pair] = len(path) - step
        for k in range(step, len(path)):
            steps[used, 0], steps[used, 1] = path[k, 0], path[k, 1]
            used += 1
    return steps[:used], counts


@compiled(parallel=True)
def warp_products_in_threads(
    x: np.ndarray, y: np.ndarray, sizes: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    shares = np.empty((threads, (len(x) // threads + 1) * (x.shape[1] + y.shape[1]), 2), np.int64)
    counts, used = np.empty(len(x), np.int64), np.empty(threads, np.int64)
    for thread in numba.prange(threads):
        first, stop = np.int64(thread) * len(x) // threads, np.int64(thread + 1) * len(x) // threads
        steps, own_counts = warp_products(x[first:stop], y[first:stop], sizes[first:stop])
        _copy(own_counts, counts[first:stop])
        _copy(steps, shares[thread])
        used[thread] = len(steps)
    joined, end = shares.reshape(-1, 2), 0
    for thread in range(threads):
        _copy(shares[thread, : used[thread]], joined[end:])
        end += used[thread]
    return joined[:end], counts


@compiled()
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Into the start of `target`. Beside a `prange`, an assignment to a slice would become a parallel loop too."""
    values, places = source.ravel(), target.ravel()
    for n in range(len(values)):
        places[n] = values[n]
