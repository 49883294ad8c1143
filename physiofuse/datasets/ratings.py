"""From ratings to classes, by a rule that each run records."""

import math
from dataclasses import replace
from typing import Any, Literal

from pydantic import field_validator

from physiofuse.datasets.base import Dataset, Skipped
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import listed


class Rated(Dataset):
    """One `threshold` gives low and high, and two give low, medium and high. `ties` go to that side."""

    threshold: float | tuple[float, float] | None
    ties: Literal["low", "high"]

    @field_validator("threshold", mode="before")
    @classmethod
    def _one_or_two(cls, value: object) -> object:
        cuts: Any = value if isinstance(value, list | tuple) else [value]
        numbers = all(isinstance(cut, int | float) for cut in cuts)
        if value is not None and not (numbers and (len(cuts) == 1 or (len(cuts) == 2 and cuts[0] < cuts[1]))):
            raise ValueError("it should be one number, or two rising ones such as [4,6]")
        return cuts[0] if len(cuts) == 1 else value

    def class_order(self) -> tuple[str, ...]:
        return ("low", "medium", "high")

    def classify(self, rating: float) -> str:
        """The class of a rating. Without a threshold, each rating is a class."""
        if self.threshold is None:
            return f"{rating:g}"
        cuts = self.threshold if isinstance(self.threshold, tuple) else (self.threshold,)
        # Files in single precision hold 5.1 as 5.0999999.
        passed = sum(
            round(rating - cut, 5) > 0 or (round(rating - cut, 5) == 0 and self.ties == "high") for cut in cuts
        )
        return ("low", "high")[passed] if len(cuts) == 1 else self.class_order()[passed]

    def labelled(self, trial: Trial, scale: str) -> Trial | Skipped:
        """`trial` with the class of its rating on `scale`. The scale `quadrant` crosses valence with arousal."""
        if scale == "quadrant" and scale not in trial.ratings:
            valence, arousal = self.labelled(trial, "valence"), self.labelled(trial, "arousal")
            if not isinstance(valence, Trial):
                return valence
            if not isinstance(arousal, Trial):
                return arousal
            return replace(trial, label=f"{valence.label} valence, {arousal.label} arousal")
        rating = trial.mean_rating(scale)
        if not math.isfinite(rating):
            others = f", only {listed(trial.ratings)}" if trial.ratings and scale not in trial.ratings else ""
            return Skipped(trial.name, f"it has no {scale} rating{others}")
        return replace(trial, label=self.classify(rating))
