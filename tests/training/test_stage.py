import os
import signal

import pytest
import torch
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from physiofuse import PhysiofuseError
from physiofuse.support.errors import is_machine_fault
from physiofuse.training.classifier import Classifier
from physiofuse.training.fitting import run_stage
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Packed
from tests.support import configure


class Linear(torch.nn.Linear):
    def forward(self, batch):
        return super().forward(batch["x"])


def fit(*overrides, network=None):
    """Six epochs, each of which lowers the validation loss. Returns the number of the best."""
    config = configure("optimizer.schedule=constant", "optimizer.patience=null", "trainer.accelerator=cpu", *overrides)
    target = torch.arange(16) % 2
    items = Packed({"x": torch.eye(2)[target]}, 16, per_example={"target": target, "weight": torch.ones(16)})
    loop = Loop(config.optimizer, config.trainer.model_dump() | config.trainer.place().arguments(), seed=0)
    return run_stage(Classifier(network or Linear(2, 2), items, items, loop, 6), "classifier", loop)


@pytest.mark.parametrize(("every", "best"), [(1, 6), (2, 6), (4, 4)])
def test_the_best_epoch_is_chosen_among_those_that_were_validated(every, best):
    assert fit(f"+trainer.check_val_every_n_epoch={every}") == best


def test_a_slurm_job_outlasts_the_sigterm_that_comes_before_it_is_queued_again(monkeypatch):
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    network, heard = Linear(2, 2), []
    network.register_forward_hook(lambda *_: None if heard else os.kill(os.getpid(), signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    try:
        assert (fit(network=network), heard) == (6, [True])
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize(
    ("error", "remedy", "of_machine"),
    [
        (ProcessExitedException("process 1 terminated with signal SIGKILL", 1, 7, -9), "hydra.run.dir", True),
        (ProcessRaisedException("set `strategy='ddp_find_unused_parameters_true'`", 1, 7), "trainer.strategy=", False),
    ],
)
def test_what_ends_a_rank_is_a_short_error(monkeypatch, error, remedy, of_machine):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("pytorch_lightning.Trainer.fit", fail)
    with pytest.raises(PhysiofuseError, match=remedy) as caught:
        fit("trainer=ddp", "trainer.strategy=ddp_find_unused_parameters_true")
    assert is_machine_fault(caught.value) == of_machine
