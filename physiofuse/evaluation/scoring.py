"""How a table of predictions is scored: for classes, or for a rating."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from physiofuse.evaluation import agreement, metrics
from physiofuse.signals.trial import trial_keys
from physiofuse.support.ordering import natural_order


class Scoring(ABC):
    """What folds, sweeps, audits, comparisons and reports need to score `predictions.csv`."""

    headline: ClassVar[str]
    """The key of the score that sweeps raise, and that audits and comparisons report."""
    title: ClassVar[str]
    """The headline score's name in tables and figures."""
    columns: ClassVar[dict[str, str]]
    """The keys of the scores to show, with their titles."""

    def typed(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Convert the label columns of predictions that were read from a CSV file to this task's type."""
        return predictions

    @abstractmethod
    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """One row per trial, averaged over its examples."""

    @abstractmethod
    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        """Counts or sums for each subject, or each trial, in sorted order. They can be added up."""

    @abstractmethod
    def score(self, statistics: np.ndarray) -> np.ndarray:
        """The headline score of any sum of `statistics`."""

    @abstractmethod
    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        """The figures of `metrics.json`."""

    @abstractmethod
    def per_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """The table of `subjects.csv`."""

    def over_subjects(self, predictions: pd.DataFrame) -> dict[str, dict[str, float]]:
        """The `mean` and `sd` of each score per example, over the `n` subjects who have it, if those are several."""
        table = self.per_subject(predictions)
        scores = {key: table[key].dropna() for key in self.columns if key in table and key != "brier"}
        return {
            key: {"mean": float(values.mean()), "sd": float(values.std()), "n": len(values)}
            for key, values in scores.items()
            if len(values) > 1
        }

    def over_subjects_sentence(self, metrics: Mapping[str, Any]) -> str | None:
        """`over_subjects` of a run's metrics in words."""
        found = metrics.get("over_subjects") or {}
        parts = [f"{self.columns[key]} {each['mean']:.3f} ± {each['sd']:.3f}" for key, each in found.items()]
        return f"Per example, as the mean ± SD over subjects: {', '.join(parts)}." if parts else None


@dataclass(frozen=True)
class ClassScoring(Scoring):
    """Scores classes by balanced accuracy."""

    classes: tuple[str, ...]

    headline: ClassVar[str] = "balanced_accuracy"
    title: ClassVar[str] = "balanced accuracy"
    columns: ClassVar[dict[str, str]] = {
        "balanced_accuracy": "balanced accuracy",
        "ci95": "95% interval",
        "chance": "chance",
        "accuracy": "accuracy",
        "majority_accuracy": "majority",
        "macro_f1": "macro F1",
        "auroc": "AUROC",
        "brier": "Brier",
        "constant_brier": "a constant's Brier",
    }

    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return metrics.per_trial(predictions, self.classes)

    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        return metrics.confusions(predictions, self.classes, by)

    def score(self, statistics: np.ndarray) -> np.ndarray:
        return metrics.balanced_accuracy(statistics)

    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        return metrics.scores(predictions, self.classes)

    def per_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """A subject who lacks a class has no balanced accuracy."""
        counts, probabilities = self.statistics(predictions), metrics.probability_columns(self.classes)
        support = counts.sum(axis=2)
        recalls = counts.diagonal(axis1=1, axis2=2) / np.where(support > 0, support, np.nan)
        briers = [
            metrics.brier(rows[probabilities].to_numpy(), rows["label"], self.classes)
            for _, rows in predictions.groupby("subject")
        ]
        return _by_subject(
            predictions,
            balanced_accuracy=recalls[:, support.any(axis=0)].mean(axis=1),
            accuracy=counts.trace(axis1=1, axis2=2) / support.sum(axis=1),
            brier=briers,
            **{f"recall_{name}": recall for name, recall in zip(self.classes, recalls.T, strict=True)},
        )


class RatingScoring(Scoring):
    """Scores ratings by Lin's concordance."""

    headline: ClassVar[str] = "ccc"
    title: ClassVar[str] = "concordance"
    columns: ClassVar[dict[str, str]] = {
        "ccc": "concordance",
        "ci95": "95% interval",
        "chance": "chance",
        "pearson_r": "Pearson's r",
        "pearson_r_ci95": "95% interval",
        "rmse": "RMSE",
        "rmse_ci95": "95% interval",
        "training_mean_rmse": "RMSE of the training mean",
    }

    def typed(self, predictions: pd.DataFrame) -> pd.DataFrame:
        names = [name for name in ("label", "predicted") if name in predictions]
        return predictions.assign(
            **{name: pd.to_numeric(predictions[name], errors="coerce").astype(float) for name in names}
        )

    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame:
        names = [name for name in ("label", "predicted", "training_mean") if name in predictions]
        return predictions.groupby(trial_keys(predictions), sort=False)[names].mean().reset_index()

    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        return agreement.sums(predictions, by)

    def score(self, statistics: np.ndarray) -> np.ndarray:
        return agreement.measures(statistics)["ccc"]

    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        return agreement.scores(predictions)

    def per_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return _by_subject(predictions, **agreement.measures(self.statistics(predictions)))


def with_fold_facts(predictions: pd.DataFrame, facts: Mapping[str, Any]) -> pd.DataFrame:
    """One model's predictions, with what scoring needs to know of its training rows.

    That is the `training_mean` of a rating, or each class's `share_<class>` and any `prior_<class>`.
    """
    columns = {"training_mean": facts["training_mean"]} if "training_mean" in facts else {}
    for key, prefix in (("class_shares", "share"), ("prior", "prior")):
        columns |= {f"{prefix}_{name}": share for name, share in facts.get(key, {}).items()}
    return predictions.assign(**columns)


def _by_subject(predictions: pd.DataFrame, **scores: Any) -> pd.DataFrame:
    table = predictions.groupby("subject").size().to_frame("n").assign(**scores)
    return table.loc[natural_order(table.index)].reset_index()
