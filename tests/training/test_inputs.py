import pytest
import torch

from physiofuse.training.inputs import FusionInputs

WIDTHS = {"a": 2, "b": 1}


def batch(count, steps=6):
    return {"a": torch.randn(count, steps, 2), "b": torch.randn(count, steps, 1), "lengths": torch.full([count], 4)}


def test_offsets_follow_how_people_differ_and_leave_out_the_class():
    subjects, classes = torch.arange(400) % 20, torch.arange(400) // 200
    levels, examples = 2 * torch.linspace(-1, 1, 20), {name: 0 * values for name, values in batch(400).items()}
    examples["lengths"] += 4
    examples["a"][..., 0], examples["b"][..., 0] = levels[subjects, None], 5.0 * classes[:, None]
    inputs = FusionInputs(WIDTHS, offset=0.5, modality_dropout=0, shuffle=False)
    inputs.adapt([examples], subjects, classes)
    frames, _ = inputs(examples)
    shifts = {name: (frames[name] - examples[name])[:, :4, 0] for name in WIDTHS}
    assert shifts["a"].std().item() == pytest.approx(0.5 * levels.std(correction=0).item(), rel=0.15)
    assert shifts["a"].std(dim=1).max() < 1e-6
    assert shifts["b"].abs().max() < 1e-5
    assert not frames["a"][:, 4:].any()


def test_modalities_are_dropped_in_training_alone_and_never_all():
    inputs, examples = FusionInputs(WIDTHS, offset=0, modality_dropout=0.5, shuffle=False), batch(2000)
    frames, masks = inputs(examples)
    assert (masks["a"] | masks["b"])[:, :4].all()
    assert (~masks["a"][:, 0]).float().mean().item() == pytest.approx(0.25, abs=0.03)
    assert not frames["a"][~masks["a"]].any()
    assert all(mask[:, :4].all() for mask in inputs.eval()(examples)[1].values())


@pytest.mark.parametrize("training", [True, False])
def test_random_fusion_shuffles_within_each_example(training):
    examples = batch(8)
    frames, masks = FusionInputs(WIDTHS, 0, 0, shuffle=True).train(training)(examples)
    assert torch.equal(frames["b"][:, :4].sort(dim=1).values, examples["b"][:, :4].sort(dim=1).values)
    assert not torch.equal(frames["b"][:, :4], examples["b"][:, :4])
    assert not masks["b"][:, 4:].any()
