import numpy as np
import pytest
import torch
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.kernel_approximation import Nystroem

from physiofuse.nn.classical import Forest, KernelMap, Logistic
from physiofuse.nn.losses import ConcordanceLoss
from physiofuse.nn.masking import frames_and_masks, mean_and_spread

X = np.random.default_rng(0).normal(size=(300, 5)).astype(np.float32)


def test_a_forest_equals_scikit_learns_even_with_a_class_absent():
    fitted = ExtraTreesClassifier(20, max_depth=6, max_leaf_nodes=16, random_state=0).fit(
        X[:200], 2 * (X[:200, 0] > X[:200, 1])
    )
    forest = Forest(20, 16, 6, 3)
    forest.adopt(fitted)
    assert forest(torch.tensor(X[200:])).numpy() == pytest.approx(
        np.insert(fitted.predict_proba(X[200:]), 1, 0, axis=1), abs=1e-6
    )


def test_a_kernel_map_equals_scikit_learns():
    fitted, kernel = Nystroem(gamma=0.2, n_components=30, random_state=0).fit(X.astype(float)), KernelMap(5, 40, 0.2)
    kernel.adopt(fitted)
    assert kernel(torch.tensor(X))[:, :30].numpy() == pytest.approx(fitted.transform(X), abs=1e-4)
    regression = Logistic(40, 3)
    regression.weight.normal_(), regression.bias.normal_()
    assert torch.allclose(kernel.logits(torch.tensor(X), regression), regression(kernel(torch.tensor(X))), atol=1e-5)


def test_a_summary_leaves_out_masked_frames_and_padding():
    values = torch.tensor(X[:20]).view(2, 10, 5).clone()
    values[0, 2:5] = torch.nan
    frames, masks = frames_and_masks({"x": values, "lengths": torch.tensor([10, 6])}, ["x"])
    found = mean_and_spread(frames["x"], masks["x"])
    for row, frames in zip(found, (values[0], values[1, :6]), strict=True):
        assert row.numpy() == pytest.approx(np.stack([np.nanmean(frames, axis=0), np.nanstd(frames, axis=0)]), abs=1e-5)


def test_the_concordance_loss_is_one_less_lins_coefficient():
    ratings = torch.tensor([1.0, 2.0, 3.0, 4.0])
    assert ConcordanceLoss()(ratings[:, None], ratings).item() == pytest.approx(0, abs=1e-6)
    assert ConcordanceLoss()(ratings[:, None] + 1, ratings).item() == pytest.approx(1 - 2.5 / 3.5)
