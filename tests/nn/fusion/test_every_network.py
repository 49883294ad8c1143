"""What every fusion network must do. A new file in conf/network is covered without a change here.

`tests/training/on_imitation.py` holds each to CUDA's rules.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy, mse_loss, pad

from physiofuse import load
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.models import checkpoint
from physiofuse.nn.checks import logits_and_penalty
from tests.support import NETWORKS, configure, fusion_batch, fusion_network

WIDTHS = {"eeg": 12, "eda": 5, "temp": 2}

pytestmark = pytest.mark.parametrize("name", NETWORKS)


def logits(network, frames, masks):
    return logits_and_penalty(network(frames, masks))[0]


def close(first, second):
    return torch.allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("filler", [1e6, torch.nan])
def test_values_under_a_mask_and_extra_padding_change_nothing(name, filler):
    network, (frames, masks) = fusion_network(name, WIDTHS).eval(), fusion_batch(WIDTHS)
    longer = {m: pad(mask, (0, 7)) for m, mask in masks.items()}
    filled = {m: pad(frames[m], (0, 0, 0, 7)).masked_fill(~longer[m][..., None], filler) for m in frames}
    assert close(logits(network, filled, longer), logits(network, frames, masks))


def test_an_example_does_not_depend_on_its_batch(name):
    network, (frames, masks) = fusion_network(name, WIDTHS).eval(), fusion_batch(WIDTHS)
    alone = ({m: values[1:2, :5] for m, values in part.items()} for part in (frames, masks))
    assert close(logits(network, *alone), logits(network, frames, masks)[1:2])


def test_any_one_modality_is_heard_and_none_gives_the_prior(name):
    network, (frames, masks) = fusion_network(name, WIDTHS).eval(), fusion_batch(WIDTHS)
    for kept in (*WIDTHS, None):
        found = logits(network, frames, {m: mask & (m == kept) for m, mask in masks.items()})
        assert found.isfinite().all()
        assert close(found, found[:1]) == (kept is None)


@pytest.mark.parametrize("count", range(1, 7))
def test_with_one_to_six_modalities_every_weight_gets_a_finite_gradient(name, count):
    widths = {f"aux_{number}": 1 + number for number in range(count)}
    network, (frames, masks) = fusion_network(name, widths, 3), fusion_batch(widths, [6] * 20)
    masks["aux_0"][:2] = False
    output, penalty = logits_and_penalty(network(frames, masks))
    (cross_entropy(output, torch.arange(20) % 3) + (0 if penalty is None else penalty)).backward()
    assert output.shape == (20, 3)
    assert all(parameter.grad is not None and parameter.grad.isfinite().all() for parameter in network.parameters())


@pytest.mark.parametrize(("n_outputs", "precision"), [(1, torch.float32), (2, torch.bfloat16)])
def test_it_learns_a_rating_and_under_mixed_precision_a_class(name, n_outputs, precision):
    network, (frames, masks) = fusion_network(name, WIDTHS, n_outputs), fusion_batch(WIDTHS, [4] * 48)
    rating = torch.linspace(-1.5, 1.5, 48)
    frames["eda"] = (frames["eda"] + 2 * rating[:, None, None]) * masks["eda"][..., None]
    optimizer = torch.optim.AdamW(network.parameters(), 0.01)
    for _ in range(40):
        with torch.autocast("cpu", torch.bfloat16, enabled=precision == torch.bfloat16):
            output, penalty = logits_and_penalty(network(frames, masks))
        loss = mse_loss(output[:, 0], rating) if n_outputs == 1 else cross_entropy(output.float(), (rating > 0).long())
        optimizer.zero_grad()
        (loss if penalty is None else loss + penalty).backward()
        optimizer.step()
    assert loss < 0.35


@cache
def corpus():
    return read_corpus(configure("data.n_subjects=2", "data.n_trials=2", "data.duration_s=6", "method.fusion=basic"))


def test_a_checkpoint_gives_the_same_answers(name, tmp_path):
    config = configure(f"network={name}", "method.fusion=basic", "trainer.max_epochs=1")
    own = replace(corpus(), extractor=replace(corpus().extractor, method=config.method))
    fitter = new_fitter(config, own)
    model, _ = fitter.fit(own.examples, own.examples.subset(np.empty(0, int)), fitter.loop(0))
    checkpoint.save(model, tmp_path / "model.safetensors")
    assert load(tmp_path).predict_examples(own.examples).equals(model.predict_examples(own.examples))
