"""Canonical correlation analysis (Liu et al., eqs. 5 to 7), in float64 whatever the input."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from physiofuse.support.errors import PhysiofuseError


def cca_loss(x: Tensor, y: Tensor, *, ridge: float = 1e-3) -> Tensor:
    """The loss of deep CCA: minus the sum of the canonical correlations of two views.

    That is minus the sum of the singular values of `M = Sxx^(-1/2) Sxy Syy^(-1/2)`.

    Args:
        x, y: `(n, x_dim)` and `(n, y_dim)`, whose rows are paired.
        ridge: added to each covariance, as a share of each column's variance. So the views' scales do not matter.

    Returns:
        A scalar tensor with a gradient. It is near 0 for unrelated views, and near minus `x_dim` for equal ones.

    >>> x = torch.randn(500, 3)
    >>> round(cca_loss(x, 2 * x + 1).item(), 1)
    -3.0
    """
    whitened, _, _ = _whitened_covariance(x, y, ridge, per_column=True)
    return -torch.linalg.svdvals(whitened).sum().to(torch.promote_types(x.dtype, torch.float32))


def mean_cca_loss(pairs: Sequence[tuple[Tensor, Tensor]], *, ridge: float) -> Tensor:
    """The mean `cca_loss` of pairs of the same widths. On a GPU, an SVD waits for its status, so they share one."""
    whitened = torch.stack([_whitened_covariance(x, y, ridge, per_column=True)[0] for x, y in pairs])
    return -torch.linalg.svdvals(whitened).sum(dim=1).float().mean()


@dataclass(frozen=True)
class Canonical:
    """`x @ x_weights` and `y @ y_weights` have unit variance, and correlate column by column."""

    x_weights: Tensor
    y_weights: Tensor
    correlations: Tensor


def canonical(x: Tensor, y: Tensor, *, ridge: float) -> Canonical:
    """The canonical directions of two views, strongest first. `ridge` is a share of a view's mean variance."""
    whitened, x_root, y_root = _whitened_covariance(x, y, ridge, per_column=False)
    left, correlations, right = torch.linalg.svd(whitened, full_matrices=False)
    x_weights = torch.linalg.solve_triangular(x_root.mT, left, upper=True)
    y_weights = torch.linalg.solve_triangular(y_root.mT, right.mT, upper=True)
    return Canonical(x_weights.float(), y_weights.float(), correlations.float())


def _whitened_covariance(x: Tensor, y: Tensor, ridge: float, *, per_column: bool) -> tuple[Tensor, Tensor, Tensor]:
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y) or not len(x):
        raise PhysiofuseError(
            f"CCA needs two (n, dim) views with the same rows, not {tuple(x.shape)} and {tuple(y.shape)}."
        )
    x, y = x.double(), y.double()  # which also keeps autocast away
    x, y = x - x.mean(dim=0), y - y.mean(dim=0)
    pairs = max(len(x) - 1, 1)
    x_root, y_root = (_cholesky(view.mT @ view / pairs, ridge, per_column) for view in (x, y))
    half = torch.linalg.solve_triangular(x_root, x.mT @ y / pairs, upper=False)
    return torch.linalg.solve_triangular(y_root, half.mT, upper=False).mT, x_root, y_root


def _cholesky(covariance: Tensor, ridge: float, per_column: bool) -> Tensor:
    variances = covariance.diagonal()
    mean = variances.mean().expand_as(variances)
    scales = variances + 1e-8 * mean if per_column else mean  # a constant column needs a ridge too
    floor = torch.where(mean > 0, max(ridge, 1e-10) * scales, 1.0)
    return torch.linalg.cholesky_ex(covariance + torch.diag(floor)).L
