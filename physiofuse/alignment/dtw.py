"""Batched dynamic time warping (Liu et al., eq. 1)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from physiofuse.support.errors import PhysiofuseError

Lengths = Tensor | Sequence[int] | tuple[Tensor | Sequence[int], Tensor | Sequence[int]]


def dtw_paths(
    x: Tensor,
    y: Tensor,
    *,
    lengths: Lengths | None = None,
    band_frames: int | None = None,
    open_ends: bool = False,
    step_penalty: float = 0.0,
) -> list[Tensor]:
    """The cheapest warping path of each pair, under squared Euclidean distance.

    Args:
        x, y: `(batch, frames, dim)` each. The numbers of frames may differ.
        lengths: the frames that are not padding: `(batch,)` for both views, or `(batch, 2)`, or a tuple
            `(x_lengths, y_lengths)`.
        band_frames: how far a path may leave the diagonal, widened by any difference in length.
        open_ends: let a path skip up to half of one view at its start, and again at its end. The path
            with the lowest mean cost wins, so skipping is not rewarded for its own sake.
        step_penalty: added for each step that advances only one view.

    Returns:
        For each pair, `(steps, 2)` indices into `x` and `y`, on the device of `x`.

    >>> x = torch.tensor([[[0.0], [1.0], [2.0]]])
    >>> dtw_paths(x, x[:, [0, 0, 1, 2]])[0].tolist()
    [[0, 0], [0, 1], [1, 2], [2, 3]]
    """
    from physiofuse.alignment.dtw_kernels import warp_frames  # numba is slow to import

    if x.ndim != 3 or y.ndim != 3 or len(x) != len(y):
        raise PhysiofuseError(
            f"DTW needs two (batch, frames, dim) tensors of one batch size, not {tuple(x.shape)} and {tuple(y.shape)}."
        )
    if x.shape[2] != y.shape[2]:
        raise PhysiofuseError(
            f"DTW needs views of one width, but x has {x.shape[2]} and y has {y.shape[2]}. "
            "Project both into a shared space first."
        )
    if band_frames is not None and band_frames < 0:
        raise PhysiofuseError(f"band_frames={band_frames} is negative. Give 0 or more, or None for no band.")
    sizes = _sizes(lengths, x, y)
    dtype = torch.promote_types(torch.promote_types(x.dtype, y.dtype), torch.float32)
    xs, ys = (np.ascontiguousarray(view.to(dtype).numpy(force=True)) for view in (x, y))
    band = max(x.shape[1], y.shape[1]) if band_frames is None else int(band_frames)
    steps, counts = warp_frames(xs, ys, sizes, band, bool(open_ends), float(step_penalty))
    if not counts.all():
        raise PhysiofuseError(f"DTW got NaN or infinite values in pair {np.argmin(counts)}. Remove them first.")
    return list(torch.from_numpy(steps).to(x.device).split_with_sizes(counts.tolist()))


def _sizes(lengths: Lengths | None, x: Tensor, y: Tensor) -> np.ndarray:
    full = np.array([x.shape[1], y.shape[1]])
    if lengths is None and full.all():
        return np.repeat(full[None], len(x), axis=0)
    if lengths is None:
        raise PhysiofuseError(f"DTW needs at least one frame in each view, not {full.tolist()}.")
    if isinstance(lengths, tuple) and len(lengths) == 2 and np.ndim(lengths[0]) == 1:
        sizes = np.stack([torch.as_tensor(part).cpu().numpy() for part in lengths], axis=1)
    else:
        sizes = torch.as_tensor(lengths).cpu().numpy()
        sizes = np.stack([sizes, sizes], axis=1) if sizes.ndim == 1 else sizes
    if sizes.shape != (len(x), 2) or (sizes < 1).any() or (sizes > full).any():
        raise PhysiofuseError(f"DTW needs a length for each of {len(x)} pairs, from 1 to the frames {full.tolist()}.")
    return sizes.astype(np.int64)
