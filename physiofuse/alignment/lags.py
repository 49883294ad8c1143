"""What a warping path says: lags finer than a frame, and frames of several views side by side."""

from collections.abc import Sequence

import torch
from torch import Tensor

from physiofuse.alignment.warping import smoothed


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
