from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import physiofuse
from physiofuse.evaluation.comparison import compare, holm
from physiofuse.evaluation.metrics import scores
from tests.support import QUICK, TINY_DATA


def predictions(rng, skill, trials=20):
    """Each subject's trials are right with the probability `skill[subject]`."""
    truth = np.tile(np.arange(trials) % 2, len(skill))
    guess = np.where(rng.random(len(truth)) < np.repeat(skill, trials), truth, 1 - truth)
    keys = {"subject": np.repeat(np.arange(len(skill)), trials), "trial": np.tile(np.arange(trials), len(skill))}
    names = np.array(["a", "b"])
    return pd.DataFrame(
        {**keys, "label": names[truth], "predicted": names[guess], "p_a": 1.0 - guess, "p_b": 1.0 * guess}
    )


@pytest.mark.parametrize("subjects", [8, 24])
def test_null_results_are_rejected_and_covered_at_about_the_stated_rates(subjects):
    rng, rows = np.random.default_rng(0), []
    for _ in range(250):
        shared = rng.uniform(0.55, 0.85, subjects)
        first, second = (predictions(rng, shared + rng.uniform(-0.15, 0.15, subjects)) for _ in range(2))
        found, (low, high) = compare({"a": first, "b": second}).iloc[0], scores(first, ["a", "b"])["ci95"]
        rows.append([found["p"] <= 0.05, found["ci95_low"] <= 0 <= found["ci95_high"], low <= 0.7 <= high])
    assert np.mean(rows, axis=0) == pytest.approx([0.05, 0.95, 0.95], abs=0.035)


def test_the_test_equals_scipys_and_finds_a_real_difference():
    rng = np.random.default_rng(1)
    first, second = predictions(rng, np.full(10, 0.8)), predictions(rng, np.full(10, 0.62))
    by_subject = [(table["label"] == table["predicted"]).groupby(table["subject"]).mean() for table in (first, second)]
    expected = stats.permutation_test(by_subject, lambda a, b: np.mean(a - b), permutation_type="samples")
    found = compare({"a": first, "b": second}).iloc[0]
    assert (found["difference"], found["p"]) == pytest.approx((expected.statistic, expected.pvalue))
    assert found["p"] < 0.05


def test_holms_adjustment():
    assert holm(np.array([0.04, 0.01, 0.5, 0.03])) == pytest.approx([0.09, 0.04, 0.5, 0.09])


def test_the_command_compares_across_window_lengths_marks_leaks_and_refuses_other_trials(cli):
    runs = {
        "long_50%": "seed=0",
        "short": "method.segment_s=2",
        "leaky": "protocol=window_kfold",
        "more": "data.n_trials=6",
    }
    for name, change in runs.items():
        physiofuse.train("experiment=baseline/logreg", *TINY_DATA, *QUICK, "refit=false", change, folder=name)
    status, out, _ = cli(
        "compare", "long_50%", "short", "leaky", *(f"--out=table.{kind}" for kind in ("csv", "md", "tex"))
    )
    assert (status, out.count("leaky (LEAKS)")) == (0, 2)
    assert "The data is simulated." in out
    table = pd.read_csv("table.csv")
    assert table["against_marks"].fillna("").tolist() == ["", "LEAKS", "LEAKS"]
    assert (
        table["score_against"][0] == physiofuse.evaluation.runs.read_run("short").metrics["trial"]["balanced_accuracy"]
    )
    assert r"long\_50\% &" in Path("table.tex").read_text()
    assert r"| long\_50% |" in Path("table.md").read_text()
    assert "differ in 8 of their test trials" in cli("compare", "short", "more")[2]
    Path("empty").mkdir()
    assert "has no metrics.json" in cli("compare", "short", "empty")[2]
