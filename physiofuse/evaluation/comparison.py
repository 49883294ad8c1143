"""Paired comparison of runs on the same test trials."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np
import pandas as pd

from physiofuse.evaluation.metrics import (
    interval,
    resample_weights,
    resampling_unit,
)
from physiofuse.evaluation.scoring import ClassScoring, RatingScoring, Scoring
from physiofuse.signals.trial import trial_keys
from physiofuse.support.errors import PhysiofuseError

_EXACT_UP_TO, _PERMUTATIONS = 16, 50_000


def compare(predictions: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Every pair of named `predictions.csv` tables, scored per trial, whatever their examples were.

    `difference` is the first's headline score less the second's. Its interval resamples subjects, and `p`
    swaps the two runs within subjects. A lone subject's trials stand in for subjects.
    """
    scorings = {name: _scoring(table) for name, table in predictions.items()}
    if len({scoring.headline for scoring in scorings.values()}) > 1:
        raise PhysiofuseError("Some of these runs classify, and others predict a rating. Compare runs of one task.")
    unshared = [key for key in ("dataset", "session") if not all(key in table for table in predictions.values())]
    predictions = {name: table.drop(columns=unshared, errors="ignore") for name, table in predictions.items()}
    trials = {name: scorings[name].per_trial(table) for name, table in predictions.items()}
    (first_name, first), *others = trials.items()
    for name, other in others:
        _check_same_trials(
            first_name, _with_cover(first, predictions[first_name]), name, _with_cover(other, predictions[name])
        )
    scoring, unit = (
        _scoring(pd.concat([table[:0] for table in predictions.values()]).sort_index(axis=1)),
        resampling_unit(first),
    )
    counts = {name: scoring.statistics(table, unit) for name, table in trials.items()}
    rows = [{"run": a, "against": b, **_paired(scoring, counts[a], counts[b])} for a, b in combinations(counts, 2)]
    table = pd.DataFrame(rows)
    return table.assign(p_holm=holm(table["p"].to_numpy()), paired_by=unit, n=len(counts[first_name]))


def against_reference(settings: Sequence[Sequence[pd.DataFrame]], reference: int) -> pd.DataFrame:
    """For each setting's predictions under several seeds, the paired difference from those of row `reference`.

    Each subject's statistics are averaged over the seeds. A row is NaN if its test trials or labels are other ones.
    """
    scoring, rows = _scoring(settings[reference][0]), []
    theirs = scoring.per_trial(settings[reference][0])
    unit = resampling_unit(theirs)

    def statistics(tables: Sequence[pd.DataFrame]) -> np.ndarray:
        return np.mean([scoring.statistics(scoring.per_trial(table), unit) for table in tables], axis=0)

    for number, tables in enumerate(settings):
        is_paired = number != reference and all(
            _has_same_trials(table, settings[reference][0]) for table in (*tables, *settings[reference])
        )
        rows.append(_paired(scoring, statistics(tables), statistics(settings[reference])) if is_paired else {})
    table = pd.DataFrame(rows, range(len(rows)), ["difference", "ci95_low", "ci95_high", "p"], float)
    tested = table["p"].dropna()
    return table.assign(p_holm=pd.Series(holm(tested.to_numpy()), tested.index))


def _has_same_trials(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    scoring = _scoring(first)
    if trial_keys(first) != trial_keys(second) or list(first.filter(regex="^p_")) != list(second.filter(regex="^p_")):
        return False
    try:
        _check_same_trials(
            "", _with_cover(scoring.per_trial(first), first), "", _with_cover(scoring.per_trial(second), second)
        )
    except PhysiofuseError:
        return False
    return True


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's (1979) step-down adjustment."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted[np.argsort(order)]


def _scoring(predictions: pd.DataFrame) -> Scoring:
    classes = tuple(str(name).removeprefix("p_") for name in predictions if str(name).startswith("p_"))
    return ClassScoring(classes) if classes else RatingScoring()


def _with_cover(trials: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """With the seconds that each trial's examples cover."""
    keys = trial_keys(predictions)
    return trials.merge(predictions.reindex(columns=[*keys, "duration"]).groupby(keys, as_index=False).sum(), on=keys)


def _check_same_trials(first_name: str, first: pd.DataFrame, name: str, other: pd.DataFrame) -> None:
    keys = trial_keys(first)
    both = first.merge(other, "outer", on=keys)
    ours, theirs = both["label_x"], both["label_y"]
    is_same = ours == theirs
    if pd.api.types.is_float_dtype(ours):  # the mean of a trace depends a little on the examples
        is_same = (ours - theirs).abs() <= 0.25 * ours.std()
        is_same |= ours == theirs
        if not is_same.all() and min(ours.std(), theirs.std()) > 0 and ours.corr(theirs) > 0.5:
            is_same |= ~np.isclose(both["duration_x"], both["duration_y"])  # and much, if those cover other seconds
    for wrong, what in ((ours.isna() | theirs.isna(), "test trials"), (~is_same, "labels")):
        if wrong.any():
            row = both[wrong].iloc[0]
            raise PhysiofuseError(
                f"{first_name} and {name} differ in {wrong.sum()} of their {what}, such as trial {row['trial']} "
                f"of subject {row['subject']}. Run both on the same data, with the same target."
            )


def _paired(scoring: Scoring, first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    scores = [float(scoring.score(counts.sum(axis=0))) for counts in (first, second)]
    low = high = np.nan
    if len(first) > 1:
        draws = [scoring.score(np.tensordot(resample_weights(len(first)), counts, 1)) for counts in (first, second)]
        low, high = interval(draws[0] - draws[1], len(first))
    found = {"score": scores[0], "score_against": scores[1], "difference": scores[0] - scores[1]}
    return {**found, "ci95_low": low, "ci95_high": high, "p": _swap_test(scoring, first, second)}


def _swap_test(scoring: Scoring, first: np.ndarray, second: np.ndarray) -> float:
    """How often swapping the two runs within some of the groups gives as large a difference."""
    changes = second - first
    changes = changes[changes.reshape(len(changes), -1).any(axis=1)]
    moved = np.tensordot(_swaps(len(changes)), changes, 1)
    differences = np.abs(scoring.score(first.sum(axis=0) + moved) - scoring.score(second.sum(axis=0) - moved))
    return float(np.mean(differences >= differences[0] - 1e-12))


@lru_cache(maxsize=8)
def _swaps(groups: int) -> np.ndarray:
    """The first is the observed arrangement, which counts, so p is never 0."""
    if groups <= _EXACT_UP_TO:
        return (np.arange(2**groups)[:, None] >> np.arange(groups) & 1).astype(float)
    swaps = np.random.default_rng(0).integers(2, size=(_PERMUTATIONS, groups), dtype=np.int8).astype(float)
    swaps[0] = 0
    return swaps
