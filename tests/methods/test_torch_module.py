"""The adapter, with modules that follow braindecode's conventions and others'."""

import json
import re
import sys
from pathlib import Path

import pytest
import safetensors.torch
import torch
from safetensors import safe_open

import physiofuse
from physiofuse import PhysiofuseError
from physiofuse.models import checkpoint
from physiofuse.models.finetuning import output_layers
from physiofuse.nn.eegnet import EEGNet
from tests.support import ROOT, TINY_DATA, configure

NETWORKS = """
import torch
from torch import nn

class Decoder(nn.Sequential):
    def __init__(self, n_chans=None, n_outputs=None, n_times=None, sfreq=None, chs_info=None, width=3):
        super().__init__(nn.Conv1d(n_chans, width, 9), nn.ELU(), nn.AvgPool1d(8))
        self.given = n_chans, n_outputs, n_times, sfreq
        steps = self(torch.ones(1, n_chans, n_times)).cpu().data.numpy().shape[2]
        self.add_module("final_layer", nn.Conv1d(width, n_outputs, steps - 2))

class Other(nn.Sequential):
    def __init__(self, num_electrodes, num_classes):
        super().__init__(nn.Conv1d(num_electrodes, 2, 9, 16), nn.Flatten(), nn.LazyLinear(num_classes))

class Projected(nn.Module):
    def __init__(self, n_chans, n_outputs, softmax=False):
        super().__init__()
        self.head, self.body, self.softmax = nn.Linear(5, n_outputs), nn.Linear(4, 5), softmax
        self.register_buffer("mixing", torch.randn(n_chans, 4), persistent=False)

    def forward(self, signals):
        logits = self.head(self.body(signals.std(2) @ self.mixing))
        return logits.log_softmax(1) if self.softmax else logits
"""
RECORDING = ROOT / "tests/fixtures/version_1/trials.csv"
SHORT = (*TINY_DATA, "protocol.folds=2", "trainer.max_epochs=1")


@pytest.fixture
def method(tmp_path, monkeypatch):
    """Writes a method's YAML file, and returns the arguments that use it."""
    Path("my_nets.py").write_text(NETWORKS)
    Path("conf/method").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)

    def write(*lines):
        Path("conf/method/mine.yaml").write_text("\n".join(["defaults: [/torch_module@_here_, _self_]", *lines]))
        return "method=mine", *SHORT

    yield write
    sys.modules.pop("my_nets", None)


@pytest.mark.parametrize(
    "lines",
    [
        ("module: my_nets.Decoder", "arguments: {width: 4}"),
        ("module: my_nets.Other", "renamed: {n_chans: num_electrodes, n_outputs: num_classes}"),
    ],
)
def test_one_file_makes_a_method_whose_checkpoint_imports_nothing(method, lines, cli):
    run = physiofuse.train(*method(*lines), "method.sfreq=100", config_dir="conf", folder="run")
    model = physiofuse.load(run.folder)
    channels = len(model.extractor.layout["eeg"].channels)
    assert getattr(model.network.module, "given", None) in (None, (channels, 2, 200, 100))
    del sys.modules["my_nets"]
    status, _, errors = cli("predict", "run", RECORDING)
    assert "again" not in errors
    assert (status, "--import my_nets" in errors, "my_nets" in sys.modules) == (1, True, False)
    status, output, _ = cli("predict", "run", RECORDING, "--import", "my_nets")
    assert (status, output.count("\n") - 1) == (0, len(model.predict(RECORDING)))


def test_random_buffers_are_saved_and_the_output_layer_is_found(method):
    run = physiofuse.train(*method("module: my_nets.Projected"), config_dir="conf")
    first, second = physiofuse.load(run.folder), physiofuse.load(run.folder)
    assert torch.equal(first.network.module.mixing, second.network.module.mixing)
    assert output_layers(first.network, first.extractor, first.shapes, 2) == {"module.head"}


def test_a_softmax_cannot_give_a_rating(method):
    arguments = *method("module: my_nets.Projected", "arguments: {softmax: true}"), "task=regression"
    with pytest.raises(PhysiofuseError, match="one output is constant"):
        physiofuse.train(*arguments, config_dir="conf")


def test_its_arguments_can_be_searched(method, cli):
    arguments = *method("module: my_nets.Decoder", "arguments: {width: 3}"), "--config-dir", "conf", "refit=false"
    space = "sweep=network", "+sweep.space.method.arguments.width=[2,5]", "sweep.trials=2", "sweep.folds=2"
    status, _, errors = cli("sweep", *arguments, *space, "hydra.run.dir=sweep")
    assert status == 0, errors
    assert re.search(r"width: [25]\n", Path("sweep/experiment/best.yaml").read_text())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["module: my_nets.Other"], r"num_electrodes.*method\.renamed"),
        (["module: my_nets.Decoder", "arguments: {n_chans: 3}"], "n_chans comes from the data"),
        (["module: my_nets.Other", "renamed: {n_chans: num_electrodes}", "arguments: {num_classes: 5}"], r"\(2, 5\)"),
        (["module: no_nets.Net"], "no_nets.Net cannot be imported"),
    ],
)
def test_a_module_that_does_not_fit_is_explained(method, lines, message):
    with pytest.raises(PhysiofuseError, match=message):
        physiofuse.train(*method(*lines), config_dir="conf")


@pytest.mark.parametrize("module", ["os.mkdir", "subprocess.Popen", "torch.fx.GraphModule", "torch.nn.Linear"])
def test_a_checkpoint_cannot_name_what_the_user_did_not_bring(module):
    path = physiofuse.train("experiment=baseline/eegnet", *SHORT).folder / "model.safetensors"
    tensors = safetensors.torch.load(path.read_bytes())
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
    description = json.loads(metadata["description"])
    description["settings"] |= {"module": module, "arguments": {"path": "ran"}}
    metadata |= {"description": (text := json.dumps(description)), "sha256": checkpoint._checksum(text, tensors)}
    safetensors.torch.save_file(tensors, "altered.safetensors", metadata)
    with pytest.raises(PhysiofuseError, match=r"no subclass|not a network of yours"):
        physiofuse.load("altered.safetensors")
    assert not Path("ran").exists()


def test_eegnet_has_the_published_size():
    """Lawhern et al.: EEGNet-8,2 on 64 channels of 128 samples has 2,258 weights."""
    network = EEGNet(64, 128, 128, 2, filters=8, depth=2, dropout=0.25)
    assert sum(parameter.numel() for parameter in network.parameters()) == 2258
    assert network(torch.randn(3, 64, 128)).shape == (3, 2)


@pytest.mark.parametrize(
    ("overrides", "setting"),
    [
        (("experiment=baseline/acrnn", "method.window_s=0.5"), r"method\.window_s"),
        (("experiment=baseline/eegnet", "method.window_s=0.1"), r"method\.window_s"),
        (("experiment=baseline/sst_emotionnet", "preprocess.sfreq.eeg=50"), r"method\.bands"),
        (("experiment=baseline/sst_emotionnet", "data.modalities=[emg]"), r"data\.modalities"),
    ],
)
def test_what_a_network_cannot_take_names_the_setting(overrides, setting):
    with pytest.raises(PhysiofuseError, match=setting):
        physiofuse.train(*TINY_DATA[:3], "protocol.folds=2", *overrides)


def test_the_papers_experiment_takes_each_of_its_baselines():
    for name in ("acrnn", "sst_emotionnet"):
        assert configure("experiment=paper/hetemotionnet", f"method={name}").method.nodes == "eeg"
    assert not configure("experiment=paper/hetemotionnet", "method=gcn").method.bias_correction
