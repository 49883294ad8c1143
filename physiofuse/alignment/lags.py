"""What a warping path says: lags finer than a frame, and frames of several views side by side."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from physiofuse.alignment.warping import smoothed

_NOISE_SIGMA = 3.0  # frames; overlapping frames share their noise over about this many
_SAME_LAG = 2.0  # frames; lags that are closer than this match the same events


def frame_lags(x: Tensor, y: Tensor, path: Tensor, *, refine_frames: float) -> Tensor:
    """By how many frames `y` runs later than each frame of `x`. Frames beyond an open end keep its lag.

    With `refine_frames`, a parabola through the distances just off the path, averaged over about that many
    frames, gives the part of the lag below one frame, which Liu et al. name as a limit (Fig. 9).
    """
    rows, columns = path.unbind(dim=1)
    lags = (columns - rows).float()
    if refine_frames and len(y) > 2:
        near = (columns[:, None] + torch.arange(-1, 2, device=path.device)).clamp(0, len(y) - 1)
        inside = (columns > 0) & (columns < len(y) - 1)
        distances = (x[rows, None] - y[near]).square().sum(dim=2) * inside[:, None]
        before, at, after = smoothed(distances, [len(path)], refine_frames).unbind(dim=1)
        lags = lags + (0.5 * (before - after) / (before - 2 * at + after).clamp(min=1e-12)).clamp(-0.5, 0.5)
        lags = smoothed(lags[:, None], [len(path)], refine_frames / 4)[:, 0]
    means = lags.new_zeros(len(x)).scatter_reduce(0, rows, lags, "mean", include_self=False)
    return means[torch.arange(len(x), device=path.device).clamp(rows[0], rows[-1])]


def constant_unless_clear(x: Tensor, y: Tensor, lags: Tensor, *, reach: int, least_z: float) -> Tensor:
    """`lags`, if they match `x` and `y` clearly better than the best constant lag does, and else that constant lag.

    A path that is free to wander follows noise where the signals say little. So its gain over the constant lag is
    divided by the standard deviation that chance gives such a gain, and must exceed `least_z`.

    Args:
        x, y: `(frames, dim)` each, centred.
        lags: `(frames,)`, by how many frames `y` runs later than `x`.
        reach: the largest constant lag to try, in frames.
    """
    offsets = torch.arange(-reach - 1, reach + 2, device=x.device)
    scores = _match_scores(x, y, offsets)
    totals = scores.sum(dim=0)
    best = totals[1:-1].argmax() + 1
    before, at, after = totals[best - 1], totals[best], totals[best + 1]
    fraction = (0.5 * (after - before) / (2 * at - before - after).clamp(min=1e-12)).clamp(-0.5, 0.5)
    constant = (offsets[best] + fraction).expand_as(lags)

    gain = (_between(scores, lags - offsets[0]) - _between(scores, constant - offsets[0])).sum()
    is_wrong_lag = (offsets - lags[:, None]).abs() > _SAME_LAG + 1
    if is_wrong_lag.sum() < 2:
        return lags
    noise = smoothed(scores, [len(scores)], _NOISE_SIGMA)[is_wrong_lag].var() * 2 * math.sqrt(math.pi) * _NOISE_SIGMA
    frames_apart = ((lags - constant).abs() / _SAME_LAG).clamp(max=1).square().sum().clamp(min=1)
    return lags if gain > least_z * (2 * noise * frames_apart).sqrt() else constant


def _match_scores(x: Tensor, y: Tensor, offsets: Tensor) -> Tensor:
    """`(frames, offsets)`: how much better each frame of `x` matches `y` at each lag than at the average lag."""
    columns = torch.arange(len(x), device=x.device)[:, None] + offsets
    is_inside = (columns >= 0) & (columns < len(y))
    columns, energies = columns.clamp(0, len(y) - 1), y.square().sum(dim=1)
    products = torch.einsum("fd,fod->fo", x, y[columns])
    scores = (2 * products - 0.5 * (energies[columns] - energies.mean())) * is_inside
    return scores - scores.mean(dim=1, keepdim=True)


def _between(scores: Tensor, places: Tensor) -> Tensor:
    """Each row of `scores` at a place between its columns, by a parabola through the nearest three."""
    nearest = places.round().long().clamp(1, scores.shape[1] - 2)
    before, at, after = scores.gather(1, nearest[:, None] + torch.arange(-1, 2, device=scores.device)).unbind(dim=1)
    step = (places - nearest).clamp(-1, 1)
    return at + 0.5 * step * (after - before) + 0.5 * step**2 * (before - 2 * at + after)


def merge_paths(paths: Sequence[Tensor], frames: int) -> Tensor:
    """One `(steps, 1 + len(paths))` path from those of several views against one reference of `frames`.

    A reference frame is repeated as often as any view needs. For two views this is the path itself, plus
    the reference frames beyond an open end, which take the nearest matched frame.
    """
    reference = torch.arange(frames, device=paths[0].device)
    counts = torch.stack([torch.bincount(path[:, 0], minlength=frames) for path in paths])
    repeats = counts.amax(dim=0).clamp(min=1)
    rows = reference.repeat_interleave(repeats)
    within = torch.arange(len(rows), device=rows.device) - (repeats.cumsum(0) - repeats)[rows]
    steps = (counts.cumsum(1) - counts)[:, rows] + within * counts[:, rows] // repeats[rows]
    columns = [path[step.clamp(max=len(path) - 1), 1] for path, step in zip(paths, steps, strict=True)]
    return torch.stack([rows, *columns], dim=1)
