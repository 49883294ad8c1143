"""Scores of a table of predictions, per example and per trial."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from physiofuse.signals.trial import trial_keys

_RESAMPLES = 4000


def probability_columns(classes: Sequence[str]) -> list[str]:
    """The names `p_<class>` in `predictions.csv`."""
    return [f"p_{name}" for name in classes]


def per_trial(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """One row per trial, predicted from the mean of its examples' probabilities.

    Where `prior_<class>` columns say that those were recalibrated, the prediction takes them at equal shares again.
    """
    keys = [predictions[name] for name in (*trial_keys(predictions), "label")]
    probabilities = predictions[probability_columns(classes)]
    balanced = probabilities / predictions.reindex(columns=[f"prior_{name}" for name in classes]).fillna(1).to_numpy()
    decisive = balanced.div(balanced.sum(axis=1), axis=0).groupby(keys, sort=False).mean().to_numpy()
    averaged = pd.concat([probabilities, predictions.filter(regex="^share_")], axis=1).groupby(keys, sort=False).mean()
    return averaged.reset_index().assign(predicted=np.array(classes)[decisive.argmax(axis=1)])


def brier(probabilities: np.ndarray, labels: pd.Series, classes: Sequence[str]) -> float:
    """The mean over rows of the squared errors summed over the classes. For two it is halved, as in scikit-learn."""
    errors = (probabilities - (labels.to_numpy()[:, None] == np.array(classes, object))) ** 2
    return float(errors.sum(axis=1).mean() / (2 if len(classes) == 2 else 1))


def group_numbers(predictions: pd.DataFrame, by: str) -> np.ndarray:
    """Each row's subject or trial, numbered in sorted order. Trials of two sessions differ, whatever their ids."""
    keys = trial_keys(predictions) if by == "trial" else [by]
    return predictions.groupby(keys, dropna=False).ngroup().to_numpy()


def confusions(predictions: pd.DataFrame, classes: Sequence[str], by: str = "subject") -> np.ndarray:
    """Counts `(groups, true class, predicted class)`, for the groups of `group_numbers`."""
    groups = group_numbers(predictions, by)
    truth, guess = (pd.Index(classes).get_indexer(pd.Index(predictions[c])) for c in ("label", "predicted"))
    counts = np.zeros((groups.max(initial=-1) + 1, len(classes), len(classes)))
    np.add.at(counts, (groups, truth, guess), 1)
    return counts


def balanced_accuracy(confusion: np.ndarray) -> np.ndarray:
    """The mean recall of the classes that occur, `(..., classes, classes) -> (...)`."""
    support = confusion.sum(axis=-1)
    recall = np.diagonal(confusion, axis1=-2, axis2=-1) / np.maximum(support, 1)
    return recall.sum(axis=-1) / (support > 0).sum(axis=-1)


@lru_cache(maxsize=2)
def resample_weights(groups: int) -> np.ndarray:
    """How often each group is drawn in each bootstrap resample, `(resamples, groups)`. The array is read-only."""
    weights = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
    weights.flags.writeable = False
    return weights


def interval(draws: np.ndarray, groups: int) -> list[float]:
    """The expanded percentile interval (Hesterberg, 2015). The plain one covers too little with few groups."""
    tail = stats.norm.cdf(np.sqrt(groups / (groups - 1)) * stats.t.ppf(0.025, groups - 1))
    return np.quantile(draws, [tail, 1 - tail]).tolist()


def resampling_unit(predictions: pd.DataFrame) -> str:
    """Subjects, or the trials of a lone subject."""
    return "subject" if predictions["subject"].nunique() > 1 else "trial"


def scores(predictions: pd.DataFrame, classes: Sequence[str]) -> dict[str, Any]:
    """The figures of `metrics.json`. One that is undefined is None, and `undefined` says why."""
    unit = resampling_unit(predictions)
    by_group = confusions(predictions, classes, unit)
    confusion = by_group.sum(axis=0)
    support, guesses = confusion.sum(axis=1), confusion.sum(axis=0)
    f1 = 2 * confusion.diagonal() / np.maximum(support + guesses, 1)
    result: dict[str, Any] = {
        "n": len(predictions),
        "balanced_accuracy": float(balanced_accuracy(confusion)),
        "ci95": None,
        "ci95_resamples": unit,
        "accuracy": float(confusion.trace() / confusion.sum()),
        "majority_accuracy": float(support.max() / support.sum()),
        "chance": float(1 / (support > 0).sum()),
        "macro_f1": float(f1[support + guesses > 0].mean()),
        "f1": float(f1[-1]) if support[-1] + guesses[-1] else None,
        "auroc": None,
        "brier": brier(predictions[probability_columns(classes)].to_numpy(), predictions["label"], classes),
        "constant_brier": None,
    }
    shares = predictions.reindex(columns=[f"share_{name}" for name in classes])
    if shares.notna().all(axis=None):
        result["constant_brier"] = brier(shares.to_numpy(), predictions["label"], classes)
    undefined = []
    absent = [name for name, count in zip(classes, support, strict=True) if not count]
    if absent:
        undefined.append(f"No row has the class {', '.join(absent)}: balanced accuracy covers the others.")
    if result["f1"] is None:
        undefined.append(f"f1: the class {classes[-1]} neither occurs nor is predicted.")
    if len(by_group) > 1:
        draws = balanced_accuracy(np.tensordot(resample_weights(len(by_group)), by_group, 1))
        result["ci95"] = interval(draws, len(by_group))
    else:
        undefined.append("ci95: there is only one trial to resample.")
    if len(classes) - len(absent) > 1:
        present = [name for name in classes if name not in absent]
        from sklearn.metrics import roc_auc_score  # slow to import, and not needed to predict

        areas = [roc_auc_score(predictions["label"] == name, predictions[f"p_{name}"]) for name in present]
        result["auroc"] = float(np.mean(areas))
    else:
        undefined.append("auroc: only one class occurs.")
    return {**result, "undefined": undefined}
