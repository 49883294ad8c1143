import shlex
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch

from physiofuse.experiments.overrides import compose
from tests.support import QUICK, ROOT, TINY_DATA, configure

LOGREG = ("train", "experiment=baseline/logreg", *TINY_DATA, *QUICK)
OPTIONS = [
    f"{group.name}={path.relative_to(group).with_suffix('').as_posix()}"
    for group in sorted((ROOT / "conf").iterdir())
    for path in sorted(group.rglob("*.yaml"))
]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("protocol.fold=3", "protocol.fold is not a setting. Did you mean protocol.folds?"),
        ("+method.hiden=3", "method.hiden is not a setting. Did you mean hidden?"),
        ("+trainer.max_epoch=3", "Did you mean max_epochs?"),
        ("experiment=quick", "experiment=quick does not exist. Choose from: aligned_fusion"),
        ("method.fusion=early", "method.fusion=early is not allowed: it should be 'aligned', 'basic' or 'random'"),
        ("protocol.folds=1", "protocol.folds=1 is not allowed"),
        ("optimizer.lr=-1", "optimizer.lr=-1 is not allowed"),
        ("method.aligner.dim=0", "method.aligner.dim=0 is not allowed"),
        ("method.window_s=20", "window_s=20 must not be longer than segment_s=10"),
        ("data.modalities=[eeg,eng]", "'eng' is not a modality"),
        ("preprocess.bandpass_hz.eeg=[45,1]", "lower edge first"),
        ("scaling=test", "scaling=test is not allowed"),
        ("seed", "seed is not understood"),
        ("seed=1,2", "run a grid with train -m"),
        ("logger=false", "logger=false does not exist. Choose from: csv, wandb."),
        ("experiment=null", "experiment=null does not exist"),
        ("data.root=trials.csv", "It goes with data=amigos or bids or case or deap or"),
        ("data.colour=red", "data.colour is not a setting. Choose from: data.modalities"),
        ("data.modalities=eeg", "it should be a list, written as [a]"),
        ("method.hop_s=0.00001", "method.hop_s=1e-05 is not allowed"),
        ("method.aligner={kind:ctw,space:raw}", "needs space=canonical"),
    ],
)
def test_a_mistake_ends_in_a_short_message_before_any_work(cli, tmp_path, mistake, message):
    status, out, err = cli("train", "cache_dir=cache", mistake)
    assert (status, out) == (1, "")
    assert message in err
    assert len(err.splitlines()) <= 3
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_resolves_with_no_experiment_chosen(option):
    needs = (
        ["data.root=somewhere"] if "root: ???" in (ROOT / f"conf/{option.replace('=', '/')}.yaml").read_text() else []
    )
    values = compose([option, *needs])
    if option.startswith(("data", "method", "protocol", "experiment")):
        assert configure(option, *needs).name == values["name"]
    else:
        defaults = ("trainer=default", "logger=csv", "parallel=none", "network=ensemble", "loss=usual")
        assert values != compose([]) or option in defaults


@pytest.mark.parametrize("name", ["lr=0.1,seed=2", "my runs (new) [1]", "it's né"])
def test_an_awkward_path_works_and_is_printed_as_it_can_be_pasted(cli, name):
    status, out, _ = cli(*LOGREG, f"hydra.run.dir={name}", f"cache_dir={name} cache")
    assert status == 0
    assert shlex.split(out.split("Results: ")[1])[0] == name
    assert Path(name, "metrics.json").exists()


@pytest.mark.parametrize("validation", [0, 0.5])
def test_training_that_diverges_says_so(cli, validation):
    status, _, err = cli("train", *TINY_DATA, *QUICK, "optimizer.lr=1e12", f"protocol.validation={validation}")
    assert (status, "Lower the learning rate" in err) == (1, True)


@pytest.mark.parametrize("error", [MemoryError(), torch.OutOfMemoryError("CUDA out of memory. Tried to allocate")])
def test_running_out_of_memory_is_a_short_error(cli, monkeypatch, error):
    monkeypatch.setattr("physiofuse.experiments.run.run", Mock(side_effect=error))
    status, _, err = cli(*LOGREG)
    assert (status, "Lower optimizer.batch_size" in err) == (1, True)


def test_a_finished_run_is_never_overwritten(cli):
    cli(*LOGREG, "hydra.run.dir=run")
    before = {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
    status, _, err = cli(*LOGREG, "seed=5", "hydra.run.dir=run")
    assert (status, "holds a finished run" in err) == (1, True)
    assert before == {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
