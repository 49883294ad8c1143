"""What mattered and for whom, calibrated probabilities, a grid's table, and a run's figures as files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, brier_score_loss

import physiofuse
from physiofuse import Signal, Trial
from physiofuse.evaluation.runs import read_run
from physiofuse.evaluation.splits import Protocol
from tests.support import ROOT, noise

FEATURES = ("experiment=baseline/features", "method.trees=20", "protocol.folds=2")
FUSION = ("experiment=aligned_fusion", "method.fusion=basic", "trainer.max_epochs=8", "protocol.folds=2")


def warmer_under_stress(rare=False):
    """Only the temperature's level tells the class, or the rating."""
    rng, trials = np.random.default_rng(0), []
    for subject in range(8):
        for number in range(20):
            stressed = number % (5 if rare else 2) == 0
            level = 33 + stressed + rng.normal(0, 0.7 if rare else 0.3)
            signals = {
                "temp": Signal(rng.normal(level, 0.05, 24), 4, ["T"], "degC"),
                "emg": noise([subject, number], ["EMG"], 6),
            }
            trials.append(Trial(signals, f"s{subject}", str(number), ("rest", "stress")[stressed], {"heat": level}))
    return trials


@pytest.mark.parametrize("keys", [FEATURES, FUSION, (*FEATURES, "task=regression", "data.target=heat", "history_s=10")])
def test_a_planted_cause_ranks_first_and_the_interval_of_noise_covers_zero(keys):
    run = physiofuse.train(*keys, "refit=false", trials=warmer_under_stress())
    table = run.tables["importance"].set_index(["modality", "measure"])
    assert set(table.index[:2]) == {("temp", ""), ("temp", "level")}
    assert table["ci_low"][:2].min() > 0.2
    assert table.loc[("emg", "log_envelope"), "ci_low"] <= 0.005
    assert table.loc[("emg", "log_envelope"), "ci_high"] >= -0.005
    assert len(table) == 2 + 2 + 4
    assert physiofuse.report.plot_importance(run).axes[1].get_yticklabels()[0].get_text() == "temp level"


def test_probabilities_follow_the_classes_shares_and_the_decisions_stay_balanced():
    trials = warmer_under_stress(rare=True)
    run, plain = (physiofuse.train(*FEATURES, f"calibrate={value}", trials=trials) for value in (True, False))
    table, scores = run.predictions, run.metrics["example"]
    assert table["predicted"].equals(plain.predictions["predicted"])
    assert run.metrics["trial"]["balanced_accuracy"] == plain.metrics["trial"]["balanced_accuracy"]
    assert (table["p_stress"].mean(), scores["constant_brier"]) == pytest.approx((0.2, 0.2 * 0.8), abs=0.06)
    assert scores["brier"] == pytest.approx(brier_score_loss(table["label"] == "stress", table["p_stress"]))
    assert scores["brier"] < min(scores["constant_brier"], plain.metrics["example"]["brier"])
    assert physiofuse.load(run.folder).predict(trials)["p_stress"].mean() == pytest.approx(0.2, abs=0.06)
    curves = {line.get_label(): line.get_xydata() for line in physiofuse.report.plot_calibration(plain).axes[0].lines}
    assert (curves["stress"][:, 0] - curves["stress"][:, 1]).mean() > 0.1

    subjects = run.tables["subjects"].set_index("subject")
    own = table[table["subject"] == "s3"]
    assert subjects.loc["s3", ["n", "balanced_accuracy"]].tolist() == pytest.approx(
        [20, balanced_accuracy_score(own["label"], own["predicted"])]
    )


def test_a_learning_curve_trains_on_nested_subjects_and_tests_on_the_same():
    table = pd.DataFrame(
        {"subject": np.repeat(np.arange(12), 2).astype(str), "trial": "t", "start": 0, "target": [0, 1] * 12}
    )
    protocol = Protocol(name="subject_kfold", folds=3, validation=0.2, train_subjects=None)
    few, more = (protocol.replace(train_subjects=count).splits(table, 0)[0] for count in (3, 6))
    seen = [set(table["subject"][np.r_[split.train, split.validation]]) for split in (few, more)]
    assert (len(seen[0]), len(seen[1]), seen[0] < seen[1]) == (3, 6, True)
    assert few.test.tolist() == more.test.tolist() == protocol.splits(table, 0)[0].test.tolist()


@pytest.mark.parametrize("recorded", [True, False])
def test_a_grid_gives_a_row_for_each_setting(cli, recorded):
    data = ("data.n_subjects=6", "data.n_trials=4", "data.duration_s=4", "data.modalities=[emg]", "refit=false")
    grid = ("protocol.train_subjects=1,2,3", "seed=0,1", "hydra.sweep.dir=grid")
    assert cli("train", "-m", "experiment=baseline/logreg", "protocol.folds=2", *data, *grid)[0] == 0
    for path in () if recorded else Path("grid").glob("*/metrics.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"overrides": None}))
    outs = [word for ending in ("csv", "md", "tex", "svg") for word in ("--out", f"table.{ending}")]
    assert cli("compare", "grid", "--reference", "protocol.train_subjects=3", *outs)[0] == 0
    table = pd.read_csv("table.csv")
    scores = np.reshape([read_run(f"grid/{job}").metrics["trial"]["balanced_accuracy"] for job in range(6)], (3, 2))
    assert list(table)[:2] == ["protocol.train_subjects", "seeds"]
    assert np.allclose(table[["score", "score_sd"]].T, [scores.mean(axis=1), scores.std(axis=1, ddof=1)])
    assert np.allclose(table["difference"], [*(table["score"][:2] - table["score"][2]), np.nan], equal_nan=True)
    assert (r"protocol.train\_subjects" in Path("table.tex").read_text(), "±" in Path("table.md").read_text()) == (
        True,
        True,
    )
    assert ">protocol.train_subjects</text>" in Path("table.svg").read_text()
    assert cli("compare", *sorted(Path("grid").iterdir()))[0] == 0
    assert "No row has seed=0" in cli("compare", "grid", "--reference", "seed=0")[2]


@pytest.mark.parametrize(
    ("folder", "figure", "phrase"),
    [
        ("version_1/models/logreg", "calibration", "a linear model"),
        ("version_2/models/wrist_rating", "ratings", "The rating to predict was effort"),
        ("version_2/models/alignment", "lags", "aligned in time"),
    ],
)
def test_report_works_on_the_runs_of_both_releases(cli, folder, figure, phrase):
    assert cli("report", ROOT / "tests/fixtures" / folder, "--out", "paper", "--format", "svg")[0] == 0
    assert "</text>" in Path(f"paper/{figure}.svg").read_text()
    assert phrase in Path("paper/methods.md").read_text()


def test_the_methods_paragraph_states_this_run_and_an_edited_one_is_kept(cli):
    trials = [replace(trial, label=f"<{trial.label}>") for trial in warmer_under_stress()[:80]]
    run = physiofuse.train(
        *FUSION, "network=gated", "trainer.max_epochs=1", "history_s=30", "refit=false", trials=trials
    )
    assert cli("report", run.folder, "--out", "paper")[0] == 0
    text, score = Path("paper/methods.md").read_text(), run.metrics["example"]["balanced_accuracy"]
    for phrase in (
        "80 trials of 4 subjects",
        r"\<stress\>",
        "Arevalo",
        "history_s=30",
        "2 folds",
        f"{score:.3f}",
        "torch",
    ):
        assert phrase in text
    assert b"/FontFile2" in Path("paper/importance.pdf").read_bytes()  # TrueType, which editors can change
    Path("paper/methods.md").write_text("My own words.")
    assert "never overwritten" in cli("report", run.folder, "--out", "paper")[2]


def test_a_run_and_a_grid_give_the_mean_and_sd_over_subjects(cli):
    data = ("experiment=baseline/logreg", "data.n_subjects=4", "data.n_trials=4", "data.modalities=[eda]")
    out = cli("train", "-m", *data, "protocol.folds=2", "refit=false", "data.effect=0.5,1", "hydra.sweep.dir=grid")[1]
    rows = pd.read_csv("grid/0/predictions.csv")
    accuracies = (rows["label"] == rows["predicted"]).groupby(rows["subject"]).mean()
    expected = f"{accuracies.mean():.3f} ± {accuracies.std():.3f}"
    assert f", accuracy {expected}" in out
    assert expected in cli("compare", "grid", "--over-subjects")[1]
