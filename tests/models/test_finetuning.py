from dataclasses import replace

import pytest
import torch

import physiofuse
from physiofuse import PhysiofuseError
from physiofuse.experiments.run import run
from tests.support import QUICK, TINY_DATA, Given, configure, noise_trials


def unchanged(before, after, prefix):
    old, new = before.network.state_dict(), after.network.state_dict()
    return all(torch.equal(old[name], new[name]) for name in new if name.startswith(prefix))


@pytest.mark.parametrize("frozen", [True, False])
def test_a_topomap_encoder_carries_over_to_another_cap_and_new_classes(tmp_path, frozen):
    trials = [replace(trial, label="xyz"[int(trial.id)]) for trial in noise_trials(4, 3)]
    start = ("finetune.checkpoint=eegmat-aligned-fusion", f"finetune.freeze_encoders={frozen}", "optimizer.lr=1e-4")
    result = run(configure(*start, *QUICK, data=Given.of(trials)), tmp_path)
    before, after = physiofuse.load("eegmat-aligned-fusion"), physiofuse.load(tmp_path)
    assert (after.classes, result.metrics["protocol"]["leaks"]) == (("x", "y", "z"), [])
    assert unchanged(before, after, "classifier.encoders.eeg") == frozen
    weights = [model.network.get_parameter("classifier.encoders.eeg.1.blocks.0.weight") for model in (before, after)]
    assert torch.allclose(*weights, atol=0.01)


@pytest.mark.parametrize(("experiment", "encoder"), [("hetemotionnet", "streams"), ("aligned_fusion", "aligner")])
def test_starting_from_a_model_that_saw_the_test_rows_is_a_leak(experiment, encoder):
    first = physiofuse.train(f"experiment={experiment}", *TINY_DATA, *QUICK)
    start = (f"finetune.checkpoint={first.folder}", "finetune.freeze_encoders=true")
    second = physiofuse.train(f"experiment={experiment}", *TINY_DATA, *QUICK, *start)
    assert "itself trained on some of these recordings" in second.metrics["protocol"]["leaks"][0]
    before, after = physiofuse.load(first.folder), physiofuse.load(second.folder)
    assert (unchanged(before, after, encoder), unchanged(before, after, "")) == (True, False)


@pytest.mark.parametrize(
    ("experiment", "message"), [("aligned_fusion", "holds hetemotionnet"), ("hetemotionnet", "Nothing.*fits.*eeg .19")]
)
def test_a_checkpoint_that_does_not_fit_is_refused(experiment, message):
    with pytest.raises(PhysiofuseError, match=message):
        physiofuse.train(f"experiment={experiment}", *TINY_DATA, *QUICK, "finetune.checkpoint=eegmat-hetemotionnet")


def test_another_cut_of_the_checkpoints_recordings_is_a_leak_too(tmp_path):
    trials = noise_trials()
    first = run(configure("method=mlp", *QUICK, data=Given.of(trials)), tmp_path / "a")
    later = [replace(t, signals={name: signal.crop(1) for name, signal in t.signals.items()}) for t in trials]
    config = configure("method=mlp", *QUICK, f"finetune.checkpoint={first.folder}", data=Given.of(later))
    assert "itself trained on" in run(config, tmp_path / "b").metrics["protocol"]["leaks"][0]
