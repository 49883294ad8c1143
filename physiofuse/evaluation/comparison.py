"""Paired comparison of runs on the same test trials."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from physiofuse.evaluation.metrics import (
    balanced_accuracy,
    confusions,
    interval,
    per_trial,
    resample_weights,
    resampling_unit,
)
from physiofuse.support.errors import PhysiofuseError

_EXACT_UP_TO, _PERMUTATIONS = 16, 50_000


def compare(predictions: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Every pair of named `predictions.csv` tables, scored per trial, whatever their examples were.

    `difference` is the first's balanced accuracy less the second's. Its interval resamples subjects, and `p`
    swaps the two runs within subjects. A lone subject's trials stand in for subjects.
    """
    trials = {name: per_trial(table, _classes(table)) for name, table in predictions.items()}
    (first_name, first), *others = trials.items()
    for name, other in others:
        _check_same_trials(first_name, first, name, other)
    classes = sorted({name for table in predictions.values() for name in _classes(table)})
    unit = resampling_unit(first)
    counts = {name: confusions(table, classes, unit) for name, table in trials.items()}
    rows = [{"run": a, "against": b, **_paired(counts[a], counts[b])} for a, b in combinations(counts, 2)]
    table = pd.DataFrame(rows)
    return table.assign(p_holm=holm(table["p"].to_numpy()), paired_by=unit, n=len(counts[first_name]))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's (1979) step-down adjustment."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted[np.argsort(order)]


def _classes(predictions: pd.DataFrame) -> list[str]:
    return [name.removeprefix("p_") for name in predictions if name.startswith("p_")]


def _check_same_trials(first_name: str, first: pd.DataFrame, name: str, other: pd.DataFrame) -> None:
    for columns, what in ((["subject", "trial"], "test trials"), (["subject", "trial", "label"], "labels")):
        sets = [set(map(tuple, table[columns].to_numpy())) for table in (first, other)]
        if differing := sorted({key[:2] for key in sets[0] ^ sets[1]}):
            raise PhysiofuseError(
                f"{first_name} and {name} differ in {len(differing)} of their {what}, such as trial {differing[0][1]} "
                f"of subject {differing[0][0]}. Run both on the same data, with the same target."
            )


def _paired(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    scores = [float(balanced_accuracy(counts.sum(axis=0))) for counts in (first, second)]
    low = high = np.nan
    if len(first) > 1:
        draws = [balanced_accuracy(np.tensordot(resample_weights(len(first)), counts, 1)) for counts in (first, second)]
        low, high = interval(draws[0] - draws[1], len(first))
    # Both runs have the same rows in each class, so each group adds a fixed term, whose sign a swap flips.
    support = first.sum(axis=(0, 2))
    terms = (np.diagonal(first - second, axis1=1, axis2=2) / np.maximum(support, 1)).sum(axis=1)
    found = {"score": scores[0], "score_against": scores[1], "difference": scores[0] - scores[1]}
    return {**found, "ci95_low": low, "ci95_high": high, "p": _sign_flip_test(terms[np.abs(terms) > 1e-12])}


def _sign_flip_test(terms: np.ndarray) -> float:
    if len(terms) <= _EXACT_UP_TO:
        flips = np.arange(2 ** len(terms))[:, None] >> np.arange(len(terms)) & 1
    else:
        flips = np.random.default_rng(0).integers(2, size=(_PERMUTATIONS, len(terms)), dtype=np.int8)
        flips[0] = 0  # the observed arrangement counts, so p is never 0
    return float(np.mean(np.abs((1 - 2 * flips) @ terms) >= abs(terms.sum()) - 1e-12))
