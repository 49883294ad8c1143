"""How a table of predictions is scored: for classes, or for a rating."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from physiofuse.evaluation import agreement, metrics
from physiofuse.signals.trial import trial_keys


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


@dataclass(frozen=True)
class ClassScoring(Scoring):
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
    }

    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return metrics.per_trial(predictions, self.classes)

    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        return metrics.confusions(predictions, self.classes, by)

    def score(self, statistics: np.ndarray) -> np.ndarray:
        return metrics.balanced_accuracy(statistics)

    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        return metrics.scores(predictions, self.classes)


class RatingScoring(Scoring):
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
