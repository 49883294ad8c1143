"""What an audit's table and an aligner's check say, in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from physiofuse.evaluation.scoring import ClassScoring, RatingScoring, Scoring

REAL, PERMUTED, NOISE = "as given", "labels permuted", "signals replaced by noise"
TIME, MOVEMENT, DRIFT = "time alone", "accelerometer alone", "drift alone"
_NOTABLE = 0.05
_CONFOUNDS = {
    TIME: ("the time since the recording began", "the order of the protocol"),
    MOVEMENT: ("the accelerometer", "how people moved"),
    DRIFT: ("the signals' drift", "the order of the protocol"),
}


def scoring_of_audit(table: pd.DataFrame) -> type[Scoring]:
    """The scoring whose headline is a column of an audit's table."""
    return RatingScoring if RatingScoring.headline in table else ClassScoring


def verdict(table: pd.DataFrame, labels_follow_sessions: bool = False) -> list[str]:
    """`table` has `folds_over, data`, the score, `ci95_low, ci95_high, chance`, strictest folds last."""
    table = table.rename(columns={scoring_of_audit(table).headline: "score"})
    cells = {(row.folds_over, row.data): row for row in table.itertuples()}
    sentences = []
    honest = [unit for unit in ("trials", "sessions", "subjects")[labels_follow_sessions:] if (unit, REAL) in cells]

    def score(unit: str, data: str = REAL) -> float:
        return float(cells[unit, data].score)

    def above_chance(unit: str, data: str) -> bool:
        chance = cells[unit, data].chance
        return bool(cells[unit, data].ci95_low > chance and score(unit, data) > chance + _NOTABLE)

    if ("windows", REAL) in cells:
        chance = cells["windows", REAL].chance
        fooled = [data for data in (PERMUTED, NOISE) if above_chance("windows", data)]
        gap = score("windows") - max(score(honest[0]), chance) if honest else 0.0
        if fooled:
            controls = " and ".join(f"{score('windows', data):.2f} with {data}" for data in fooled)
            sentences.append(
                f"LEAKAGE: folds over windows score {score('windows'):.2f}, and also {controls}, where there is "
                "nothing to learn. So they can score by recognising the trial."
            )
        elif gap > _NOTABLE and above_chance("windows", REAL) and score("windows") > cells[honest[0], REAL].ci95_high:
            sentences.append(
                f"Possible leakage: folds over windows score {score('windows'):.2f}, above the interval of {honest[0]}."
            )
        else:
            sentences.append("Folds over windows show no inflation here, though they remain open to it.")
        if gap > _NOTABLE and not sentences[-1].startswith("Folds"):
            share = f"{gap / (score('windows') - chance):.0%} of that score's margin over chance"
            cause = "is leakage" if honest[0] == "trials" else f"is leakage, or specific to the {honest[0][:-1]}"
            sentences.append(f"{share} {cause}: folds over {honest[0]} give {score(honest[0]):.2f}.")

    if labels_follow_sessions and ("trials", REAL) in cells:
        held = f" With folds over {honest[0]}, it scores {score(honest[0]):.2f}." if honest else ""
        sentences.append(
            f"LEAKAGE: the label is constant within sessions, and folds over trials split them. They score "
            f"{score('trials'):.2f}, and {score('trials', PERMUTED):.2f} with labels permuted between whole "
            f"sessions.{held}"
        )

    for unit in honest:
        chance = cells[unit, REAL].chance
        controls = f"{score(unit, PERMUTED):.2f} and {score(unit, NOISE):.2f}"
        if above_chance(unit, REAL) and score(unit) > max(score(unit, PERMUTED), score(unit, NOISE)):
            finding = f"is above chance ({chance:.2f}) and above its controls ({controls})"
        else:
            finding = f"is not clearly above chance ({chance:.2f}) and its controls ({controls})"
        sentences.append(f"With folds over {unit}, {score(unit):.2f} {finding}.")
        for data, (source, cause) in _CONFOUNDS.items():
            if (unit, data) not in cells or max(score(unit), score(unit, data)) < chance:
                continue
            alone = f"{source} alone, which scores {score(unit, data):.2f}"
            doubt = f": its score may come from {cause}" if above_chance(unit, data) else ""
            if score(unit) <= score(unit, data):
                sentences.append(f"The model does no better than {alone}{doubt}.")
            elif not cells[unit, REAL].ci95_low > score(unit, data):
                sentences.append(f"The model is not clearly better than {alone}{doubt}.")
            else:
                sentences.append(f"The model is better than {alone}.")
        if cells[unit, REAL].ci95_high < chance:
            sentences.append(
                "Read a score below chance as chance. With few trials, what a test fold has more of, "
                "its training rows have less of."
            )
        suspect = [data for data in (PERMUTED, NOISE) if above_chance(unit, data)]
        if suspect:
            sentences.append(
                f"But these folds also beat chance with {suspect[0]}. Repeat with another seed; if that lasts, "
                "look for labels that follow subjects or the lengths of trials."
            )
    if honest:
        scope = "for new people" if honest[-1] == "subjects" else f"for new {honest[-1]} of the same people"
        sentences.append(f"The figure to report is {score(honest[-1]):.2f}, {scope}.")
    else:
        sentences.append("This data allows no folds that are free of leaks, so it supports no score.")
    return sentences


def history_note(history_s: float) -> str | None:
    """What every result that uses history says of it."""
    if not history_s:
        return None
    return (
        f"history_s={history_s:g}: each example also saw up to that many seconds of its recording's past, without "
        "labels. The past also tells the time, so in a protocol of fixed order see the drift control of `audit`."
    )


def alignment_notes(alignment: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """What the `alignment` of a run's metrics says of lags that mean nothing."""
    shares = {name: row.get("share_aligned", 1) for name, row in alignment.items()}
    notes = []
    idle = [name if not share else f"{name} (in some folds)" for name, share in shares.items() if share < 1]
    if idle:
        notes.append(
            f"Not aligned, and fused at equal times: {', '.join(idle)}. Training and validation rows showed no "
            "coupling to align by, so a lag of 0 there is no measurement."
        )
    uncoupled = [name for name, row in alignment.items() if shares[name] and not row["coupled"]]
    if uncoupled:
        notes.append(f"No coupling was shown for {', '.join(uncoupled)}: do not interpret those lags.")
    return notes
