"""Values at electrodes to images of the scalp (Liu et al., section III-A)."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.interpolate import CloughTocher2DInterpolator
from scipy.spatial import QhullError
from torch import Tensor, nn

from physiofuse.signals.montage import locate
from physiofuse.support.errors import PhysiofuseError, listed

# Every montage within the 10-20 ring gets the same pixels, so that encoders carry over between caps.
_LEAST_RADIUS = np.radians(72)


class Topomap(nn.Module):
    """A torch module that draws EEG values as images of the scalp, `(..., channels) -> (..., size, size)`.

    It interpolates by Clough-Tocher, as one matrix product. The nose is at row 0 and the left ear at column 0. Pixels
    outside the electrodes are 0, and the others have the unit of the input.

    Args:
        channels: the electrodes' names, such as `Fp1`, in the order of the input's last axis.
        size: the image's width and height in pixels.
        montage: the name of one of MNE's montages, for a cap whose names are no 10-05 sites.

    >>> Topomap(["Fp1", "Fp2", "Cz", "O1", "O2"], size=16)(torch.rand(117, 3, 5)).shape
    torch.Size([117, 3, 16, 16])
    """

    matrix: Tensor

    def __init__(
        self, channels: Sequence[str], *, size: int = 32, montage: str | None = None, _as_given: bool = False
    ) -> None:
        super().__init__()
        if size < 2:
            raise PhysiofuseError(f"A topomap of size {size} is too small. Give 2 or more pixels.")
        self.size = size
        self.points = project(channels, montage)
        # Four electrodes on a circle can be joined in two ways, and their order decides which. Models with the paper's
        # frames are stored with the order that they were trained in, and keep it.
        order = np.arange(len(channels)) if _as_given else np.lexsort(self.points.round(9).T)
        try:
            values = np.eye(len(channels))[order]
            interpolate = CloughTocher2DInterpolator(self.points[order], values, fill_value=0, tol=1e-10)
        except (QhullError, ValueError):
            raise PhysiofuseError(
                f"The electrodes {listed(channels)} span no area. A topomap needs three that are not in a line."
            ) from None
        matrix = interpolate(*self.grid()).reshape(size * size, -1).T
        self.register_buffer("matrix", torch.tensor(matrix, dtype=torch.float32).contiguous(), persistent=False)

    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of each pixel's centre, in the units of `points`."""
        radius = max(_LEAST_RADIUS, np.abs(self.points).max())
        centres = radius * (2 * np.arange(self.size) + 1 - self.size) / self.size
        x, y = np.meshgrid(centres, -centres)
        return x, y

    def forward(self, values: Tensor) -> Tensor:
        """The `(..., size, size)` images of `values`, which are `(..., channels)`."""
        if values.shape[-1] != len(self.matrix):
            raise PhysiofuseError(
                f"This topomap has {len(self.matrix)} channels, and the last axis of the values has {values.shape[-1]}."
            )
        values = values if values.is_floating_point() else values.float()
        return (values @ self.matrix.to(values.dtype)).unflatten(-1, (self.size, self.size))


def project(channels: Sequence[str], montage: str | None = None) -> np.ndarray:
    """The azimuthal equidistant projection from the vertex, `(channels, 2)`, in radians of arc."""
    x, y, z = locate(channels, montage).T
    if np.isnan(z).any():
        raise PhysiofuseError(
            f"No position is known for {listed(np.array(channels)[np.isnan(z)])}. "
            "Use 10-05 names such as Fp1, or name the montage."
        )
    arc, azimuth = np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x)
    return np.stack([arc * np.cos(azimuth), arc * np.sin(azimuth)], axis=1)


def mappable(channels: Sequence[str], montage: str | None = None) -> list[int]:
    """The rows of the channels with a position, or none if they are too few to draw a map from."""
    rows = np.flatnonzero(np.isfinite(locate(channels, montage)[:, 0])).tolist()
    if len(rows) < 3:
        return []
    points = project([channels[row] for row in rows], montage)
    return rows if np.linalg.svd(points - points.mean(axis=0))[1][1] > 0.3 else []
