import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

from physiofuse.alignment import cca_loss
from physiofuse.alignment.cca import canonical


@given(seed=st.integers(0, 99), x_dim=st.integers(1, 6), y_dim=st.integers(1, 6))
def test_loss_is_minus_the_cosines_of_the_principal_angles(seed, x_dim, y_dim):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, x_dim))
    y = x @ rng.normal(size=(x_dim, y_dim)) + rng.normal(size=(60, y_dim))
    expected = -np.cos(subspace_angles(x - x.mean(0), y - y.mean(0))).sum()
    assert cca_loss(torch.tensor(x), torch.tensor(y), ridge=0).item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
def test_identical_views_of_k_dimensions_give_minus_k(scale):
    x = torch.randn(400, 8)
    assert cca_loss(x * scale, x / scale).item() == pytest.approx(-8, abs=0.02)
    x[:, 0] *= scale**0.8
    assert cca_loss(x, x).item() == pytest.approx(-8, abs=0.02)


@pytest.mark.parametrize(
    "make",
    [
        lambda: (torch.ones(20, 4), torch.randn(20, 4)),
        lambda: (torch.zeros(20, 4), torch.zeros(20, 4)),
        lambda: (torch.randn(20, 1).repeat(1, 4), torch.cat([torch.randn(20, 2), torch.ones(20, 2)], dim=1)),
        lambda: (torch.randn(5, 64), torch.randn(5, 64)),
        lambda: (torch.randn(1, 3), torch.randn(1, 3)),
        lambda: (torch.randn(50, 4) * 1e-5, torch.randn(50, 4) * 1e5),
    ],
    ids=["constant", "zero", "duplicated", "few rows", "one row", "scaled"],
)
def test_degenerate_views_give_a_finite_loss_and_gradients(make):
    x, y = (view.requires_grad_() for view in make())
    loss = cca_loss(x, y)
    loss.backward()
    assert all(values.isfinite().all() for values in (loss, x.grad, y.grad))


def test_gradient_matches_finite_differences():
    views = [torch.randn(12, dim, dtype=torch.float64, requires_grad=True) for dim in (3, 2)]
    assert torch.autograd.gradcheck(cca_loss, views)


def test_autocast_does_not_lower_the_precision():
    x, y = torch.randn(2, 100, 8)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = cca_loss(x, y)
    assert mixed == cca_loss(x, y)


def test_canonical_projections_correlate_column_by_column():
    x = torch.randn(500, 3)
    y = x[:, :2] @ torch.randn(2, 2) + torch.randn(500, 2)
    found = canonical(x, y, ridge=0)
    covariance = torch.cat([x @ found.x_weights, y @ found.y_weights], dim=1).T.cov()
    assert covariance[:2, :2].numpy() == pytest.approx(np.eye(2), abs=1e-4)
    assert covariance[:2, 2:].numpy() == pytest.approx(np.diag(found.correlations), abs=1e-4)
