import pytest
import torch

from physiofuse.alignment.lags import constant_unless_clear


def views(lags, noise):
    """Two noisy views of one random course, the second `lags` frames later."""
    generator = torch.Generator().manual_seed(0)
    source = torch.randn(len(lags) + 40, 4, generator=generator)
    x, y = source[20:-20], source[20 + torch.arange(len(lags)) - lags.long()]
    return (view + noise * torch.randn(view.shape, generator=generator) for view in (x, y))


def test_a_path_that_follows_noise_gives_way_to_the_constant_lag():
    truth = torch.full((200,), 3.0)
    wandering = torch.where(torch.arange(200) < 150, truth, -4)
    found = constant_unless_clear(*views(truth, 1.0), wandering, reach=10, least_z=1)
    assert found.tolist() == pytest.approx([3] * 200, abs=0.15)


def test_a_lag_that_really_jumps_is_kept():
    truth = torch.where(torch.arange(200) < 120, 3.0, -4.0)
    assert torch.equal(constant_unless_clear(*views(truth, 1.0), truth, reach=10, least_z=1), truth)
