from dataclasses import replace

import pytest
import pytorch_lightning as pl
import torch

import physiofuse
from tests.support import fusion_network, noise, noise_trials

KEYS = ("protocol.folds=3", "trainer.max_epochs=1", "optimizer.batch_size=5")


def whole(loader):
    frames, masks, targets = zip(*loader, strict=True)
    joined = {m: torch.cat([each[m][mask[m]] for each, mask in zip(frames, masks, strict=True)]) for m in frames[0]}
    return joined, torch.cat(targets)


def test_it_has_a_runs_fold_scaled_on_the_training_rows_alone():
    trials = noise_trials(6, 2)
    data = physiofuse.data_module(*KEYS, "method.fusion=basic", fold=1, trials=trials)
    run = physiofuse.train("experiment=baseline/logreg", "protocol.folds=3", "refit=false", trials=trials)
    tested = run.predictions.query("fold == 1")
    assert data.tables["test"][["subject", "trial", "label"]].equals(
        tested[["subject", "trial", "label"]].reset_index(drop=True)
    )
    assert [data.classes[target] for target in whole(data.test_dataloader())[1]] == tested["label"].tolist()
    frames, _ = whole(data.train_dataloader())
    assert frames["eeg"].mean(dim=0).abs().max() < 1e-3
    assert frames["eeg"].std(dim=0).tolist() == pytest.approx([1] * data.widths["eeg"], abs=0.02)
    louder = [
        replace(t, signals={"eeg": noise(int(t.subject[1]) + 9 * int(t.id), scale=99)})
        if t.subject in set(tested["subject"])
        else t
        for t in trials
    ]
    again = physiofuse.data_module(*KEYS, "method.fusion=basic", fold=1, trials=louder)
    assert torch.equal(whole(again.val_dataloader())[0]["eeg"], whole(data.val_dataloader())[0]["eeg"])
    assert not any(masks["emg"].any() for _, masks, _ in again.test_dataloader())


def test_a_users_lightning_loop_trains_on_aligned_frames():
    data = physiofuse.data_module(*KEYS, "data.n_subjects=6", "data.n_trials=2", "data.modalities=[emg,eda]")

    class Own(pl.LightningModule):
        def __init__(self):
            super().__init__()
            self.network = fusion_network("late", data.widths, data.n_outputs)

        def training_step(self, batch):
            return torch.nn.functional.cross_entropy(self.network(*batch[:2]), batch[2])

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters())

    trainer = pl.Trainer(max_epochs=1, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(Own(), data)
    assert trainer.global_step == -(-len(data.tables["train"]) // 5)
    with pytest.raises(physiofuse.PhysiofuseError, match="Choose from 0 to 2"):
        physiofuse.data_module(*KEYS, fold=3, trials=noise_trials(6, 2, 3))
