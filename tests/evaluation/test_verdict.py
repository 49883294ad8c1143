import pandas as pd
import pytest

from physiofuse.evaluation.verdict import NOISE, PERMUTED, REAL, verdict


def said(windows, trials):
    """The verdict on scores for the real data and the two controls, each with an interval of 0.07 either way."""
    rows = [
        (unit, data, score, score - 0.07, score + 0.07, 0.5)
        for unit, scores in (("windows", windows), ("trials", trials))
        for data, score in zip((REAL, PERMUTED, NOISE), scores, strict=True)
    ]
    columns = ["folds_over", "data", "balanced_accuracy", "ci95_low", "ci95_high", "chance"]
    return " ".join(verdict(pd.DataFrame(rows, columns=columns)))


@pytest.mark.parametrize(
    ("windows", "trials", "expected"),
    [
        ((0.9, 0.9, 0.5), (0.6, 0.5, 0.5), "75% of that score's margin over chance is leakage"),
        ((0.9, 0.5, 0.5), (0.6, 0.5, 0.5), "Possible leakage"),
        ((0.7, 0.5, 0.5), (0.7, 0.5, 0.5), "no inflation"),
        ((0.9, 0.9, 0.9), (0.4, 0.5, 0.5), "Read a score below chance as chance"),
        ((0.7, 0.5, 0.5), (0.7, 0.7, 0.5), "also beat chance with labels permuted"),
    ],
)
def test_the_verdict_follows_the_table(windows, trials, expected):
    assert expected in said(windows, trials)


@pytest.mark.parametrize(("score", "is_compared"), [(0.1, False), (0.6, True)])
def test_a_score_below_chance_is_not_called_better_than_a_control(score, is_compared):
    scores = {"as given": score, "labels permuted": 0.15, "signals replaced by noise": 0.11, "time alone": 0.02}
    rows = [("trials", data, value, value - 0.01, value + 0.01, 0.25) for data, value in scores.items()]
    columns = ["folds_over", "data", "balanced_accuracy", "ci95_low", "ci95_high", "chance"]
    assert ("is better than the time" in " ".join(verdict(pd.DataFrame(rows, columns=columns)))) == is_compared
