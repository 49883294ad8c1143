"""What a run predicts: classes, or a rating. All that differs between the two is asked of one of these objects."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from physiofuse.evaluation import agreement, metrics
from physiofuse.signals.trial import trial_keys

if TYPE_CHECKING:
    from torch import Tensor

Penalty = Literal["ridge", "margin", "lasso"]


class Task(ABC):
    """A target is a class's number or a rating. A network has one output for each of `outputs`."""

    name: ClassVar[str]
    headline: ClassVar[str]
    """The score that sweeps raise, and that audits and comparisons report."""
    title: ClassVar[str]
    columns: ClassVar[dict[str, str]]
    """The scores to show, with their titles."""

    classes: tuple[str, ...]

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]: ...

    def fitted(self, targets: np.ndarray) -> "Task":
        """The task of a model that is trained on these."""
        return self

    def encode(self, targets: np.ndarray) -> np.ndarray:
        """Targets as a method learns them."""
        return targets

    @abstractmethod
    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        """Each target's class, and their names. Ratings are cut into `count`."""

    @abstractmethod
    def weights(self, targets: np.ndarray) -> np.ndarray:
        """With a mean of 1, and the same sum for each class."""

    @abstractmethod
    def loss(self, outputs: "Tensor", targets: "Tensor", smoothing: float = 0.0) -> "Tensor":
        """For each row of `(rows, outputs)`."""

    def accuracy(self, outputs: "Tensor", targets: "Tensor") -> "Tensor | None":
        return None

    @abstractmethod
    def linear(self, penalty: Penalty, strength: float, rows: int, **options: Any) -> Any:
        """A scikit-learn estimator. A higher `strength`, which is C, penalises less."""

    @abstractmethod
    def forest(self, trees: int, **options: Any) -> Any: ...

    def lacking(self, targets: np.ndarray) -> list[str]:
        """The classes that `targets` lack."""
        return []

    @abstractmethod
    def labels(self, targets: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of `predictions.csv` that come of a network's outputs."""

    def typed(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Those that were read as text."""
        return predictions

    @abstractmethod
    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame: ...

    @abstractmethod
    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        """For each group in sorted order. They add up over groups, and `score` takes any sum of them."""

    @abstractmethod
    def score(self, statistics: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        """The figures of `metrics.json`."""

    def facts(self, train: np.ndarray) -> dict[str, float]:
        """What a fold records of its training targets, for `scores` to find beside its predictions."""
        return {}


@dataclass(frozen=True)
class Classification(Task):
    classes: tuple[str, ...]

    name: ClassVar[str] = "classification"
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

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.classes

    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        return targets, self.classes

    def weights(self, targets: np.ndarray) -> np.ndarray:
        counts = np.bincount(targets)
        return len(targets) / (np.count_nonzero(counts) * counts[targets])

    def loss(self, outputs: "Tensor", targets: "Tensor", smoothing: float = 0.0) -> "Tensor":
        from torch.nn.functional import cross_entropy

        return cross_entropy(outputs, targets, reduction="none", label_smoothing=smoothing)

    def accuracy(self, outputs: "Tensor", targets: "Tensor") -> "Tensor":
        return (outputs.argmax(dim=1) == targets).float().mean()

    def linear(self, penalty: Penalty, strength: float, rows: int, **options: Any) -> Any:
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import LinearSVC

        if penalty == "margin":
            return LinearSVC(C=strength, dual=False, class_weight="balanced")
        return LogisticRegression(C=strength, l1_ratio=int(penalty == "lasso"), class_weight="balanced", **options)

    def forest(self, trees: int, **options: Any) -> Any:
        from sklearn.ensemble import ExtraTreesClassifier

        return ExtraTreesClassifier(trees, class_weight="balanced", **options)

    def lacking(self, targets: np.ndarray) -> list[str]:
        return np.delete(self.classes, np.unique(targets)).tolist() if self.classes else []

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return np.array(self.classes)[targets]

    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        odds = np.exp(outputs - outputs.max(axis=1, keepdims=True))
        shares = odds / odds.sum(axis=1, keepdims=True)
        return {"predicted": self.labels(shares.argmax(axis=1))} | dict(
            zip(metrics.probability_columns(self.classes), shares.T, strict=True)
        )

    def per_trial(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return metrics.per_trial(predictions, self.classes)

    def statistics(self, predictions: pd.DataFrame, by: str = "subject") -> np.ndarray:
        return metrics.confusions(predictions, self.classes, by)

    def score(self, statistics: np.ndarray) -> np.ndarray:
        return metrics.balanced_accuracy(statistics)

    def scores(self, predictions: pd.DataFrame) -> dict[str, Any]:
        return metrics.scores(predictions, self.classes)


@dataclass(frozen=True)
class Regression(Task):
    """A method learns the rating less `mean`, over `deviation`: those of its training rows."""

    target: str
    mean: float = 0.0
    deviation: float = 1.0

    classes: ClassVar[tuple[str, ...]] = ()  # type: ignore[misc]
    name: ClassVar[str] = "regression"
    headline: ClassVar[str] = "ccc"
    title: ClassVar[str] = "concordance"
    columns: ClassVar[dict[str, str]] = {
        "ccc": "concordance",
        "ci95": "95% interval",
        "pearson_r": "Pearson's r",
        "pearson_r_ci95": "95% interval",
        "rmse": "RMSE",
        "rmse_ci95": "95% interval",
        "training_mean_rmse": "RMSE of the training mean",
    }

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.target,)

    def fitted(self, targets: np.ndarray) -> "Regression":
        return Regression(self.target, float(targets.mean()), float(targets.std()) or 1.0)

    def encode(self, targets: np.ndarray) -> np.ndarray:
        return ((targets - self.mean) / self.deviation).astype(np.float32)

    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        cuts = np.unique(np.quantile(targets, np.arange(1, count) / count, method="lower"))
        cuts = cuts[cuts < targets.max()] if cuts[0] < targets.max() else np.unique(targets)[-2:-1]
        names = [*(f"up to {cut:.3g}" for cut in cuts), f"over {cuts[-1]:.3g}" if len(cuts) else "all"]
        return np.searchsorted(cuts, targets), tuple(names)

    def weights(self, targets: np.ndarray) -> np.ndarray:
        return np.ones(len(targets))

    def loss(self, outputs: "Tensor", targets: "Tensor", smoothing: float = 0.0) -> "Tensor":
        return (outputs[:, 0] - targets).square()

    def linear(self, penalty: Penalty, strength: float, rows: int, **options: Any) -> Any:
        from sklearn.linear_model import Lasso, Ridge
        from sklearn.svm import LinearSVR

        if penalty == "margin":
            return LinearSVR(C=strength, epsilon=0.1, dual=False, loss="squared_epsilon_insensitive")
        return Lasso(1 / (strength * rows)) if penalty == "lasso" else Ridge(1 / strength)

    def forest(self, trees: int, **options: Any) -> Any:
        from sklearn.ensemble import ExtraTreesRegressor

        return ExtraTreesRegressor(trees, **options)

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return targets

    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        return {"predicted": outputs[:, 0] * self.deviation + self.mean}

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

    def facts(self, train: np.ndarray) -> dict[str, float]:
        return {"training_mean": float(train.mean())}


def task_of(recorded: Mapping[str, Any]) -> Task:
    """The task of a run, from its `metrics.json`."""
    if recorded.get("task") == Regression.name:
        return Regression(recorded.get("target", "rating"))
    return Classification(tuple(recorded.get("classes", ())))


def described(task: Task) -> dict[str, Any]:
    """What `task_of` reads."""
    return {"task": task.name, "classes": list(task.classes)} | (
        {"target": task.target} if isinstance(task, Regression) else {}
    )
