import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from physiofuse.evaluation.metrics import per_trial, scores


def predictions(classes, rows=300):
    rng = np.random.default_rng(0)
    truth = rng.choice(len(classes), rows, p=np.arange(1, len(classes) + 1) / sum(range(len(classes) + 1)))
    weights = rng.random((rows, len(classes))) + 0.4 * np.eye(len(classes))[truth]
    table = pd.DataFrame(weights / weights.sum(axis=1, keepdims=True), columns=[f"p_{name}" for name in classes])
    names = np.array(classes)
    return table.assign(subject=np.arange(rows) % 10, trial=0, label=names[truth], predicted=names[weights.argmax(1)])


@pytest.mark.parametrize("classes", [["a", "b"], ["a", "b", "c"]])
def test_scores_equal_scikit_learns(classes):
    table = predictions(classes)
    truth, guess, found = table["label"], table["predicted"], scores(table, classes)
    chances = table["p_b"] if len(classes) == 2 else table.filter(like="p_")
    expected = {
        "balanced_accuracy": metrics.balanced_accuracy_score(truth, guess),
        "accuracy": metrics.accuracy_score(truth, guess),
        "majority_accuracy": truth.value_counts(normalize=True).max(),
        "macro_f1": metrics.f1_score(truth, guess, average="macro"),
        "f1": metrics.f1_score(truth, guess, average=None)[-1],
        "auroc": metrics.roc_auc_score(truth, chances, multi_class="ovr"),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_interval_does_not_shrink_when_each_subject_has_more_rows():
    table = predictions(["a", "b"])
    assert scores(pd.concat([table] * 9), ["a", "b"])["ci95"] == pytest.approx(scores(table, ["a", "b"])["ci95"])


def test_a_missing_class_is_said_to_be_undefined():
    found = scores(predictions(["a", "b"]).query("label == 'a'"), ["a", "b"])
    assert found["auroc"] is None
    assert "auroc: only one class occurs." in found["undefined"]


def test_a_trial_is_predicted_from_mean_probabilities_not_votes():
    table = pd.DataFrame({"subject": "s", "trial": "1", "label": "a", "p_a": [0.4, 0.4, 1.0], "p_b": [0.6, 0.6, 0.0]})
    assert per_trial(table, ["a", "b"])["predicted"].tolist() == ["a"]
