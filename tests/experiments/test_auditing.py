import physiofuse
from tests import replicas


def test_white_noise_under_the_papers_baseline_removal_is_called_leakage(cli, tmp_path):
    root = replicas.deap_set(tmp_path / "deap", 1, 24, 10)
    overrides = ("experiment=paper/hetemotionnet", "data=deap", f"data.root={root}", "protocol.folds=2")
    overrides += ("data.modalities=[eeg]", "method.gru=false", "optimizer.batch_size=16", "hydra.run.dir=audit")
    overrides += ("trainer.max_epochs=20",)
    status, out, _ = cli("audit", *overrides)
    table = physiofuse.io.output.read_csv(tmp_path / "audit/audit.csv").set_index(["folds_over", "data"])
    assert status == 0
    assert table.loc["windows", "balanced_accuracy"].min() >= 0.9
    assert table.loc[("trials", "as given"), "ci95_low"] < 0.5
    assert all(text in out for text in ("LEAKAGE", "is not clearly above chance", "There is only one subject"))
    assert (tmp_path / "audit/audit.png").exists()
    assert "holds a finished audit" in cli("audit", *overrides)[2]


def test_a_real_effect_stands_above_its_controls():
    data = ("data.n_subjects=8", "data.n_trials=6", "data.duration_s=6", "data.effect=3", "data.modalities=[emg,eda]")
    found = physiofuse.audit("experiment=baseline/logreg", *data, "protocol.folds=3")
    assert (list(found.left_out), found.title) == (["windows"], "baseline/logreg on simulated data")
    assert sum("above its controls" in sentence for sentence in found.verdict) == 2


def test_real_recordings_are_above_their_controls_by_subject(real_data):
    found = physiofuse.audit(
        "experiment=baseline/logreg", "data=eegmat", f"data.root={real_data / 'eegmat'}", "protocol.folds=4"
    )
    assert "one trial per class" in found.left_out["trials"]
    assert "above its controls" in next(text for text in found.verdict if text.startswith("With folds over subjects"))
