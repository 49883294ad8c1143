"""From the labels and ratings of trials to the targets of a task."""

import math
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from physiofuse.evaluation.tasks import Classification
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.ordering import natural_order


def rating_of(trial: Trial, target: str | None) -> tuple[str, float | Signal]:
    """The name and value of what `task=regression` predicts: `target`, a label that is a number, or the only rating."""
    if target and target in trial.ratings:
        return target, trial.ratings[target]
    number = _number(trial.label)
    if number is not None:
        return target or "label", number
    if target in (None, "label") and len(trial.ratings) == 1:
        return next(iter(trial.ratings.items()))
    rated = f"its ratings are {listed(trial.ratings)}" if trial.ratings else f"its label {trial.label!r} is no number"
    raise PhysiofuseError(f"task=regression needs a rating for {trial.name}, and {rated}. Name one with data.target.")


def classes_of(table: pd.DataFrame, order: Sequence[str]) -> Classification:
    """The names of the classes, with any in `order` first. Raises if they are too few, or look like a measurement."""
    counts = Counter(table.drop_duplicates("entry")["label"])
    classes = (
        *(name for name in order if name in counts),
        *(name for name in natural_order(counts) if name not in order),
    )
    if len(classes) < 2:
        raise PhysiofuseError(
            f"Every trial has the label {classes[0]!r}, and classifying needs two. Check the labels or threshold."
        )
    numbers = [number for name in classes if (number := _number(name)) is not None]
    is_whole, is_sparse = all(number.is_integer() for number in numbers), counts.total() < 2.5 * len(classes)
    is_uneven = len(classes) > 10 and max(counts.values()) > 3 * min(counts.values())  # unlike a design's levels
    if len(numbers) == len(classes) and (
        is_sparse and len(classes) > 12 if is_whole else len(classes) > 4 and (is_sparse or is_uneven)
    ):
        raise PhysiofuseError(
            f"The labels are {len(classes)} different numbers, such as {listed(classes[:3])}, and look like ratings. "
            "Predict them with task=regression, or cut them into classes: name their column, which must not be "
            "called label, in data.target, and set data.threshold."
        )
    return Classification(classes)


def _number(label: str | None) -> float | None:
    try:
        number = float((label or "").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
