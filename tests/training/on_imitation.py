"""Checks that need the imitated device. `test_devices.py` runs them, in a process of their own."""

from collections import defaultdict
from contextlib import contextmanager
from copy import deepcopy
from unittest.mock import patch

import numpy as np
import pytest
import torch

import physiofuse
from physiofuse.nn.checks import logits_and_penalty
from tests.imitation import DEVICE, TRAFFIC, imitating
from tests.support import METHODS, NETWORKS, ROOT, SMALLER, fusion_batch, fusion_network

DATA = ("data.n_subjects=4", "data.n_trials=2", "data.duration_s=4", "data.modalities=[eeg,emg,hr]")
SHORT = (*DATA, "protocol.folds=2", "trainer.max_epochs=1", "optimizer.epoch_steps=[2,2]")
ALIGNING = ("method.aligner.least_coupling=null", "method.aligner.batch_size=2", "method.aligner.band_s=0.5")
CASES = {name: (f"method={name}", *SMALLER.get(name, ()), *ALIGNING * (name == "aligned_fusion")) for name in METHODS}
for name in ("hetemotionnet", "mm_reslstm", "recurrence_network"):
    CASES[name] += ("method.sfreq=16",)
CASES["paper/alignment"] = ("experiment=paper/alignment", "method.image_size=8", "method.aligner.batch_size=2")
MANIFEST = ROOT / "tests/fixtures/version_1/trials.csv"


@contextmanager
def traffic_of_steps():
    """By stage, what crossed between host and device in each step, from fetching its batch to its last update."""
    from pytorch_lightning.loops import _TrainingEpochLoop

    steps, advance = defaultdict(list), _TrainingEpochLoop.advance

    def counted(loop, fetcher):
        TRAFFIC.clear()
        advance(loop, fetcher)
        steps[type(loop.trainer.lightning_module).__name__].append(list(TRAFFIC))

    with patch.object(_TrainingEpochLoop, "advance", counted):
        yield steps


def test_the_device_keeps_the_rules_and_counts():
    with imitating():
        there, gru = torch.ones(2, 3).to(DEVICE), torch.nn.GRU(3, 3).to(DEVICE).eval()
        with pytest.raises(RuntimeError, match="of the device and of the host"):
            there + torch.ones(3)
        with pytest.raises(TypeError, match="numpy"):
            there.numpy()
        with pytest.raises(RuntimeError, match="evaluation mode"):
            gru(there)[0].sum().backward()
        TRAFFIC.clear()
        assert (there + torch.ones(3).to(DEVICE)).sum().item() == 12
    assert TRAFFIC == [("copy", True, 3), ("read", True, 1)]


@pytest.mark.parametrize("name", CASES)
def test_it_trains_fine_tunes_predicts_and_aligns(name):
    with imitating(), traffic_of_steps() as steps:
        run = physiofuse.train(*CASES[name], *SHORT)
        model = physiofuse.load(run.folder, device=DEVICE)
        found, aligns = model.predict(MANIFEST), "lags" in run.tables
        lags = model.align(MANIFEST) if aligns else None
        if list(model.network.parameters()):
            tuning = (f"finetune.checkpoint={run.folder}", "finetune.freeze_encoders=true", "data.seed=1")
            tuned = physiofuse.train(*CASES[name], *SHORT, *tuning, "trainer.max_epochs=1", "refit=false")
            assert tuned.metrics["folds"][0]["device"] == "imitated:0"
    on_cpu = physiofuse.load(run.folder, device="cpu")
    assert run.metrics["device"] == "imitated:0"
    assert np.allclose(found.filter(like="p_"), on_cpu.predict(MANIFEST).filter(like="p_"), atol=1e-4)
    assert not aligns or np.allclose(lags["lag"], on_cpu.align(MANIFEST)["lag"], atol=0.01)
    assert bool(steps) == bool(list(on_cpu.network.parameters()))
    for stage, traffic in ((stage, traffic) for stage, each in steps.items() for traffic in each):
        assert sum(kind == "read" for kind, *_ in traffic) <= (stage != "Classifier"), (stage, traffic)
        if stage != "WarpingEachStep":  # whose gradient comes from the host
            assert [is_float for kind, is_float, _ in traffic if kind == "copy"] in ([], [False]), (stage, traffic)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_step_of_any_fusion_network_never_waits_and_agrees_with_the_cpu(name):
    widths = {"eeg": 4, "eda": 3}
    network, batch = fusion_network(name, widths), fusion_batch(widths, [5, 3] * 10)
    expected = network.eval()(*batch)
    with imitating():
        network.to(DEVICE)
        batch = [{modality: values.to(DEVICE) for modality, values in part.items()} for part in batch]
        assert torch.allclose(network(*batch).cpu(), expected, atol=1e-5)
        TRAFFIC.clear()
        logits, penalty = logits_and_penalty(network.train()(*batch))
        (logits.sum() if penalty is None else logits.sum() + penalty).backward()
        assert TRAFFIC == []


@pytest.mark.parametrize("name", ["aligned_fusion", "gcn"])
def test_features_that_do_not_fit_are_streamed_to_equal_results(name):
    with imitating():
        overrides = (*CASES[name], *SHORT, "refit=false", "data.modalities=[emg,eda]", "optimizer.epoch_steps=[4,4]")
        resident = physiofuse.train(*overrides, "trainer.max_epochs=1")
        with patch("physiofuse.training.feeding.room", lambda device: 0), traffic_of_steps() as steps:
            streamed = physiofuse.train(*overrides, "trainer.max_epochs=1")
    assert all(any(is_float for _, is_float, _ in traffic) for traffic in steps["Classifier"])
    assert streamed.predictions.equals(resident.predictions)


def test_a_frozen_gru_passes_on_the_gradient_of_the_layers_before_it():
    seen = []

    def freeze(network):
        network.streams["entropy"].gru.requires_grad_(False)
        seen.append((network, deepcopy(network.streams["entropy"].convolution.weight.detach())))
        return network

    from physiofuse.methods.hetemotionnet import HetEmotionNet

    build = HetEmotionNet.build
    with imitating(), patch.object(HetEmotionNet, "build", lambda *arguments: freeze(build(*arguments))):
        physiofuse.train(
            "method=hetemotionnet", *SHORT, "method.streams=[spectral]", "trainer.max_epochs=1", "refit=false"
        )
        assert all(network.streams["entropy"].convolution.weight.item() != before for network, before in seen)
