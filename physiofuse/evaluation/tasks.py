"""What a model predicts: classes, or a rating. `scoring.py` says how each is scored."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from physiofuse.evaluation.metrics import probability_columns
from physiofuse.evaluation.scoring import ClassScoring, RatingScoring, Scoring

_NEARLY_BALANCED = 1.5


class Task(ABC):
    """The way from targets to a network's outputs, and back. A target is a class's number, or a rating."""

    name: ClassVar[str]
    classes: tuple[str, ...]
    """Empty for a rating."""

    @property
    @abstractmethod
    def outputs(self) -> tuple[str, ...]:
        """The name of each output of a network."""

    @property
    @abstractmethod
    def scoring(self) -> Scoring: ...

    def fitted(self, targets: np.ndarray) -> "Task":
        """The task of a model that is trained on `targets`."""
        return self

    def encode(self, targets: np.ndarray) -> np.ndarray:
        """Targets as a method learns them."""
        return targets

    @abstractmethod
    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        """Each target's class number, and the classes' names. Ratings are cut into `count` classes."""

    @abstractmethod
    def labels(self, targets: np.ndarray) -> np.ndarray:
        """The `label` column of `predictions.csv`."""

    @abstractmethod
    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of `predictions.csv` that come from a network's `(examples, outputs)`."""


@dataclass(frozen=True)
class Classification(Task):
    """A model that was trained with balanced classes gives probabilities as if all were equally common.

    A `prior` recalibrates those to the classes' shares, by Bayes' rule. `predicted` stays the class that is likeliest
    at equal shares, since that is what gives the best balanced accuracy.
    """

    classes: tuple[str, ...]
    prior: tuple[float, ...] | None = None

    name: ClassVar[str] = "classification"

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.classes

    @property
    def scoring(self) -> Scoring:
        return ClassScoring(self.classes)

    def calibrated(self, targets: np.ndarray) -> "Classification":
        """With the prior of the training `targets`, unless their classes are about equally common."""
        counts = np.bincount(targets, minlength=len(self.classes))
        if counts.max() <= _NEARLY_BALANCED * counts[counts > 0].min():
            return self
        counts = counts.clip(min=1)
        return Classification(self.classes, tuple((counts / counts.sum()).tolist()))

    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        return targets, self.classes

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return np.array(self.classes)[targets]

    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        odds = np.exp(outputs - outputs.max(axis=1, keepdims=True)) * (self.prior or 1)
        shares = odds / odds.sum(axis=1, keepdims=True)
        return {"predicted": self.labels(outputs.argmax(axis=1))} | dict(
            zip(probability_columns(self.classes), shares.T, strict=True)
        )


@dataclass(frozen=True)
class Regression(Task):
    """A method learns the rating standardised by the `mean` and `deviation` of its training rows."""

    target: str
    mean: float = 0.0
    deviation: float = 1.0

    classes: ClassVar[tuple[str, ...]] = ()  # type: ignore[misc]
    name: ClassVar[str] = "regression"

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.target,)

    @property
    def scoring(self) -> Scoring:
        return RatingScoring()

    def fitted(self, targets: np.ndarray) -> "Regression":
        return Regression(self.target, float(targets.mean()), float(targets.std()) or 1.0)

    def encode(self, targets: np.ndarray) -> np.ndarray:
        return ((targets - self.mean) / self.deviation).astype(np.float32)

    def groups(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, tuple[str, ...]]:
        cuts = np.unique(np.quantile(targets, np.arange(1, count) / count, method="lower"))
        cuts = cuts[cuts < targets.max()] if cuts[0] < targets.max() else np.unique(targets)[-2:-1]
        names = [*(f"up to {cut:.3g}" for cut in cuts), f"over {cuts[-1]:.3g}" if len(cuts) else "all"]
        return np.searchsorted(cuts, targets), tuple(names)

    def labels(self, targets: np.ndarray) -> np.ndarray:
        return targets

    def predictions(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        return {"predicted": outputs[:, 0] * self.deviation + self.mean}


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
