import re

import numpy as np
import pandas as pd
import pytest

import physiofuse
from physiofuse.experiments import controls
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
        "experiment=baseline/logreg",
        "data=eegmat",
        f"data.root={real_data / 'eegmat'}",
        "protocol.folds=4",
        "data.duration_s=30",
    )
    assert "one trial per class" in found.left_out["trials"]
    assert "above its controls" in next(text for text in found.verdict if text.startswith("With folds over subjects"))


@pytest.mark.parametrize("telling", ["time", "acc", "eda"])
def test_a_model_is_set_against_the_time_and_the_accelerometer(cli, tmp_path, telling, monkeypatch):
    """Stress shows in the skin, or only in the order of the protocol or in movement."""
    classical = controls._classical
    monkeypatch.setattr(controls, "_classical", lambda like: classical(like).replace(trees=10))
    rng, rows = np.random.default_rng(0), ["path,subject,label,onset,duration,sfreq"]
    for person in range(8):
        stressed = np.array([0, 0, 1, 1]) if telling == "time" else np.roll([0, 1, 1, 0], person)
        course = np.repeat(stressed, 160)
        eda = 5 + 0.1 * rng.normal(size=640) + 3 * course * (telling == "eda")
        moving = rng.normal(size=640) * (1 + 5 * course * (telling == "acc"))
        np.savetxt(f"{person}.csv", np.stack([eda, moving], axis=1), delimiter=",", header="EDA,ACC_x", comments="")
        rows += [f"{person}.csv,s{person},{'ab'[label]},{20 * n},20,8" for n, label in enumerate(stressed)]
    (tmp_path / "trials.csv").write_text("\n".join(rows))
    data = ("data=manifest", "data.root=trials.csv", "protocol.folds=2", "hydra.run.dir=audit")
    status, out, _ = cli("audit", "experiment=baseline/logreg", *data)
    expected = {
        "time": r"no better than the time since the recording began alone, which scores 1.00: its score may come from",
        "acc": r"no better than the accelerometer alone, which scores 1.00: its score may come from how people moved",
        "eda": r"is better than the time.*\n.*is better than the accelerometer",
    }
    assert (status, bool(re.search(expected[telling], out))) == (0, True)
    assert {"time alone", "accelerometer alone"} < set(pd.read_csv("audit/audit.csv")["data"])
