"""How well predicted ratings agree with true ones: Lin's (1989) concordance, Pearson's r, and the RMSE."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.evaluation.metrics import group_numbers, interval, resample_weights, resampling_unit

_NOTABLE = 0.1


def sums(predictions: pd.DataFrame, by: str) -> np.ndarray:
    """`(groups, 6)`, for the groups of `group_numbers`: the count, and the sums of x, y, xx, yy and xy."""
    x, y = (predictions[name].to_numpy(float) for name in ("label", "predicted"))
    terms = pd.DataFrame(np.stack([np.ones(len(x)), x, y, x * x, y * y, x * y], axis=1))
    return terms.groupby(group_numbers(predictions, by)).sum().to_numpy()


def measures(totals: np.ndarray) -> dict[str, np.ndarray]:
    """From any sum of `sums`, `(..., 6) -> (...)`. Where either side never varies, the correlations are 0."""
    x, y, xx, yy, xy = np.moveaxis(totals[..., 1:] / totals[..., :1], -1, 0)
    x_variance, y_variance, covariance = xx - x * x, yy - y * y, xy - x * y
    varies = (x_variance > 1e-12 * xx) & (y_variance > 1e-12 * yy)
    return {
        "ccc": 2 * covariance * varies / np.where(varies, x_variance + y_variance + (x - y) ** 2, 1),
        "pearson_r": covariance * varies / np.sqrt(np.where(varies, x_variance * y_variance, 1)),
        "rmse": np.sqrt((xx + yy - 2 * xy).clip(min=0)),
    }


def scores(predictions: pd.DataFrame) -> dict[str, Any]:
    """`ci95` is that of the concordance. A `training_mean` column is the trivial prediction.

    Chance is what that prediction scores, or 0 if it scores less. Where people differ in their mean rating and each
    has their own model, it is far above 0.
    """
    unit = resampling_unit(predictions)
    by_group = sums(predictions, unit)
    result: dict[str, Any] = {"n": len(predictions), "ci95_resamples": unit, "undefined": []}
    result |= {"chance": 0.0, "pearson_r_chance": 0.0}
    draws = measures(resample_weights(len(by_group)) @ by_group)
    for name, value in measures(by_group.sum(axis=0)).items():
        result |= {
            name: float(value),
            f"{name}_ci95": interval(draws[name], len(by_group)) if len(by_group) > 1 else None,
        }
    if len(by_group) < 2:
        result["undefined"].append("ci95: there is only one trial to resample.")
    if min(predictions[name].nunique() for name in ("label", "predicted")) < 2:
        result["undefined"].append("The ratings or the predictions never vary, so the correlations are given as 0.")
    if "training_mean" in predictions:
        trivial = measures(sums(predictions.assign(predicted=predictions["training_mean"]), unit).sum(axis=0))
        result |= {f"training_mean_{name}": float(value) for name, value in trivial.items()}
        result |= {"chance": max(0.0, float(trivial["ccc"])), "pearson_r_chance": max(0.0, float(trivial["pearson_r"]))}
    return {**result, "ci95": result["ccc_ci95"]}


def notes_on_means(found: Mapping[str, Any]) -> list[str]:
    """What the training means alone do to the correlations among `scores`, where that is much."""
    correlation = found.get("training_mean_pearson_r", 0.0)
    if correlation > _NOTABLE:
        return [
            f"Answering each model's training mean already has a concordance of {found['chance']:.2f}, as people "
            "differ in their mean rating. That is the chance level."
        ]
    if correlation < -_NOTABLE and found["pearson_r"] < 0:
        return [
            f"The training means alone give r = {correlation:.2f}: where the test rows' mean rating is high, the "
            "other rows' mean is low. Read a correlation below 0 as chance."
        ]
    return []
