"""Ways in which the design of a study can give the label away, whatever the signals hold.

Each function takes a table of examples. Its `target` is a class's number; `drift_leaks` also takes ratings.
"""

import numpy as np
import pandas as pd
from scipy import stats

from physiofuse.signals.trial import trial_keys

_LEAST_DIFFERENCE = 0.05


def length_leaks(table: pd.DataFrame) -> list[str]:
    """Examples differ in length where they are whole trials, or where a trial is shorter than a segment."""
    if not _tells_the_target(table, np.log(table["stop"] - table["first"])):
        return []
    return [
        "The length of an example goes with its label, and a model can tell the length. "
        "Set method.segment_s to the length of the shortest trials, or less."
    ]


def edge_leaks(table: pd.DataFrame, near_an_end: pd.Series) -> list[str]:
    """`near_an_end` is the share of each example whose filters and averages reach past the end of its signals."""
    if not _tells_the_target(table, near_an_end):
        return []
    return [
        "The length of a trial goes with its label, and frames near a trial's ends differ from the others, so a "
        "model can tell short trials from long ones. Set preprocess.context=example."
    ]


def baseline_leaks(table: pd.DataFrame, in_baseline: pd.Series) -> list[str]:
    """`in_baseline` is the share of each example that lies in the baseline that is subtracted from it."""
    if np.ptp(in_baseline.groupby(table["target"]).mean()) < _LEAST_DIFFERENCE:
        return []
    return [
        "Some scored trials are their own baseline, so they lie nearer 0 than the others whatever they hold. "
        "Mark a baseline that is no trial, such as the first half of the rest."
    ]


def drift_leaks(table: pd.DataFrame) -> list[str]:
    """Whether a trial's target follows from its neighbour's in time, by their autocorrelation within recordings."""
    keys = [*trial_keys(table)[:-1], "recording"]
    targets = table[["target"]] if pd.api.types.is_float_dtype(table["target"]) else pd.get_dummies(table["target"])
    by_trial = targets.groupby([table[key] for key in (*keys, "onset")]).mean()  # sorted, so in the order of time
    correlations, weights = [], []
    for _, trials in by_trial.groupby(level=keys):
        centred = (trials - trials.mean()).to_numpy()
        if len(trials) >= 4 and not np.allclose(centred, 0):
            expected = -1 / len(trials)  # in a random order
            correlations.append((centred[1:] * centred[:-1]).sum() / (centred**2).sum() - expected)
            weights.append(len(trials))
    if not weights or np.average(correlations, weights=weights) < max(0.4, 3 / np.sqrt(sum(weights))):
        return []
    return [
        "The labels were recorded in blocks, and folds over trials split those, so a model can score by slow drift: "
        "a test trial resembles its neighbours in time. Use protocol=subject_kfold or cross_session."
    ]


def _tells_the_target(table: pd.DataFrame, values: pd.Series) -> bool:
    """Whether `values` tell some class from the others, by a margin and beyond what chance gives among the trials."""
    trial_means = values.groupby([table["entry"], table["target"]]).mean()
    for target in table["target"].unique():
        is_own = table["target"] == target
        if is_own.all() or abs(values[is_own].mean() - values[~is_own].mean()) < _LEAST_DIFFERENCE:
            continue
        auroc = stats.mannwhitneyu(values[is_own], values[~is_own]).statistic / (is_own.sum() * (~is_own).sum())
        is_own_trial = trial_means.index.get_level_values(1) == target
        p_value = stats.mannwhitneyu(trial_means[is_own_trial], trial_means[~is_own_trial]).pvalue
        if abs(auroc - 0.5) > 0.1 and p_value < 0.01:
            return True
    return False
