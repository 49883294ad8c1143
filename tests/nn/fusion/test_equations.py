"""Each network against its own equation, computed by another library or in closed form."""

from functools import reduce

import numpy as np
import pytest
import torch
from scipy.linalg import subspace_angles
from sklearn.linear_model import LogisticRegression
from torch import nn

from physiofuse import PhysiofuseError
from physiofuse.nn.attention import Attention
from physiofuse.nn.encoders import FrameEncoder
from physiofuse.nn.fusion.bilstm import _encode
from physiofuse.nn.fusion.dcca import total_correlation
from physiofuse.nn.fusion.tensor import outer_product
from physiofuse.nn.losses import FocalLoss
from tests.support import fusion_batch, fusion_network

WIDTHS = {"a": 3, "b": 2}


def close(first, second, tolerance=1e-5):
    return np.allclose(torch.as_tensor(first).detach(), torch.as_tensor(second).detach(), atol=tolerance)


def test_linear_early_fusion_is_logistic_regression():
    frames, masks = fusion_batch(WIDTHS, [5] * 80)
    masks = {name: torch.ones_like(mask) for name, mask in masks.items()}
    means = torch.cat([values.mean(dim=1) for values in frames.values()], dim=1)
    targets = (means[:, 0] - means[:, 4] + 0.5 * torch.randn(80) > 0).long()
    network = fusion_network("early", WIDTHS, 1, hidden=0, dropout=0)
    optimizer = torch.optim.LBFGS(network.parameters(), max_iter=200, line_search_fn="strong_wolfe")

    def objective():
        optimizer.zero_grad()
        fit = nn.functional.binary_cross_entropy_with_logits(
            network(frames, masks)[:, 0], targets.float(), reduction="sum"
        )
        (loss := fit + network.output.weight.square().sum() / 2).backward()
        return loss

    optimizer.step(objective)
    expected = LogisticRegression(C=1, tol=1e-8).fit(means, targets).predict_proba(means)[:, 1]
    assert close(network(frames, masks)[:, 0].sigmoid(), expected, 2e-3)


def test_late_fusion_is_the_normalised_geometric_mean_of_those_present():
    network, (frames, masks) = fusion_network("late", WIDTHS).eval(), fusion_batch(WIDTHS)
    for output, shares in zip(network.outputs.values(), ([0.9, 0.1], [0.5, 0.5]), strict=True):
        output.weight.data.zero_()
        output.bias.data = torch.tensor(shares).log()
    masks["b"][1] = False
    assert close(network(frames, masks).softmax(dim=1)[:2], [[0.75, 0.25], [0.9, 0.1]])


def test_a_gated_unit_is_the_papers_sigmoid_and_with_no_gate_the_mean():
    network, batch = fusion_network("gated", WIDTHS, hidden=4).eval(), fusion_batch(WIDTHS)
    codes = network.encoders(*batch)
    a, b = network.projections["a"](codes[:, 0]), network.projections["b"](codes[:, 1])
    z = (torch.cat([a, b], dim=1) @ (network.gate.weight[:4] - network.gate.weight[4:]).T).sigmoid()
    assert close(network.embed(*batch), z * a.tanh() + (1 - z) * b.tanh())
    network.gate.weight.data.zero_()
    assert close(network.embed(*batch), (a.tanh() + b.tanh()) / 2)


def test_tensor_fusion_is_a_repeated_kronecker_product_and_refuses_a_vast_one():
    codes = torch.randn(2, 4, 3)
    assert close(outer_product(codes), np.array([reduce(np.kron, [[1, *h] for h in row]) for row in codes.tolist()]))
    with pytest.raises(PhysiofuseError, match="too large for memory"):
        fusion_network("tensor", dict.fromkeys("abcdef", 3), size=32)


def test_low_rank_fusion_is_a_linear_layer_on_the_outer_product():
    widths = WIDTHS | {"c": 4}
    network, batch = fusion_network("low_rank", widths, hidden=3).eval(), fusion_batch(widths)
    network.factors.data.normal_()
    weight = torch.einsum("r,iro,jro,kro->ijko", network.rank_weights, *network.factors).flatten(0, 2)
    assert close(network(*batch) - network.bias, outer_product(network.encoders(*batch).tanh()) @ weight)


def test_attention_equals_torchs_with_a_padding_mask():
    ours, theirs = Attention(8, 2), nn.MultiheadAttention(8, 2, batch_first=True)
    theirs.in_proj_weight.data = torch.cat([ours.query.weight, ours.key_and_value.weight]).data
    theirs.in_proj_bias.data = torch.cat([ours.query.bias, ours.key_and_value.bias]).data
    theirs.out_proj.load_state_dict(ours.output.state_dict())
    queries, keys, mask = torch.randn(3, 4, 8), torch.randn(3, 6, 8), torch.arange(6) < torch.tensor([[6], [2], [4]])
    assert close(ours(queries, keys, mask), theirs(queries, keys, keys, key_padding_mask=~mask)[0])


def test_mult_has_a_stack_for_each_ordered_pair():
    assert len(fusion_network("crossmodal", dict.fromkeys("abcd", 2)).crossmodal) == 4 * 3


def test_in_husformer_masking_a_modality_equals_deleting_its_tokens():
    widths = WIDTHS | {"c": 4}
    whole, smaller = fusion_network("husformer", widths).eval(), fusion_network("husformer", WIDTHS).eval()
    assert not smaller.load_state_dict(whole.state_dict(), strict=False).missing_keys
    frames, masks = fusion_batch(widths)
    masks["c"][:] = False
    assert close(whole(frames, masks), smaller(frames, masks))


@pytest.mark.parametrize("layers", [1, 2])
def test_modalities_meet_through_the_bottleneck_only_from_the_second_layer(layers):
    network, (frames, masks) = fusion_network("bottleneck", WIDTHS, layers=layers).eval(), fusion_batch(WIDTHS)
    own = network.summaries({**frames, "b": frames["b"].requires_grad_()}, masks)[:, 0, 0]
    assert bool(torch.autograd.grad(own.sum(), frames["b"])[0].any()) == (layers == 2)


def test_the_total_correlation_is_the_sum_of_the_cosines_of_the_subspace_angles():
    x = torch.randn(1, 200, 4, requires_grad=True)
    y, rows = x.detach() @ torch.randn(4, 4) + 2 * torch.randn(1, 200, 4), torch.rand(1, 200) > 0.2
    first, second = (view[rows] - view[rows].mean(dim=0) for view in (x.double(), y.double()))
    found = total_correlation(x, y, rows, ridge=0)
    assert close(found, np.cos(subspace_angles(first.detach(), second)).sum(), 1e-4)
    by_svd = torch.linalg.svdvals(torch.linalg.qr(first).Q.T @ torch.linalg.qr(second).Q).sum()
    assert close(*(torch.autograd.grad(value, x)[0] for value in (found, by_svd)))


def test_the_cnn_encodes_a_repeated_frame_once_and_no_padding():
    encoder, seen = nn.Sequential(nn.Unflatten(1, (1, 8)), FrameEncoder((1, 8))).eval(), []
    frames = torch.randn(2, 4, 8)[:, [0, 1, 1, 2, 3]]
    encoder.register_forward_pre_hook(lambda _, inputs: seen.append(len(inputs[0])))
    codes = _encode(encoder, frames, torch.tensor([5, 3]))
    assert seen == [4 + 2]
    assert close(codes[0], encoder(frames[0]))
    assert close(codes[1, :3], encoder(frames[1, :3]))


def test_the_ensemble_weighs_its_three_kinds_equally():
    network, batch = fusion_network("ensemble", WIDTHS, members=2).eval(), fusion_batch(WIDTHS)
    weights = torch.tensor([1 / 3, *[1 / 24] * 8, *[1 / 6] * 2])
    assert close(network(*batch), torch.einsum("v,vbo->bo", weights, network.votes(*batch)))


def test_the_focal_loss_scales_the_cross_entropy_by_the_doubt():
    logits, targets = torch.tensor([[0.9, 0.1], [0.4, 0.6]]).log(), torch.tensor([0, 0])
    assert close(FocalLoss(2)(logits, targets), -(0.1**2 * np.log(0.9) + 0.6**2 * np.log(0.4)) / 2)
    assert close(FocalLoss(0)(logits, targets), nn.functional.cross_entropy(logits, targets))
