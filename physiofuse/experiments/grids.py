"""A grid's runs as one table: a row for each setting, with its mean and SD over seeds."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.evaluation.comparison import against_reference
from physiofuse.evaluation.runs import Run
from physiofuse.experiments.overrides import PLACES, stored_values
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.ordering import natural_key


@dataclass(frozen=True)
class Grid:
    """`keys` are the columns of `table` that tell its rows apart, and `reference` is the row that the others meet."""

    table: pd.DataFrame
    keys: list[str]
    reference: int


def folders_in(grid: Path) -> list[Path]:
    """The folders of a grid's runs, finished or not. Empty if `grid` is itself a run, or no folder."""
    if not grid.is_dir() or (grid / "metrics.json").exists():
        return []
    folders = {path.parent for name in ("metrics.json", "config.yaml") for path in grid.glob(f"*/{name}")}
    return sorted(folders, key=lambda folder: natural_key(folder.name))


def marks_of(run: Run) -> list[str]:
    """What a reader of a table must know of a run's score."""
    marks = ["LEAKS"] if run.metrics["protocol"]["leaks"] else []
    if run.metrics["scaling"] == "subject":
        marks.append("scaling=subject")
    if run.metrics.get("history_s"):
        marks.append(f"history_s={run.metrics['history_s']:g}")
    return marks


def tabulate(runs: Sequence[Run], reference: str | None) -> Grid:
    """`reference` is `KEY=VALUE`, or several of those joined by spaces. By default it is the first row."""
    settings = _settings(runs)
    keys = [key for key in settings if key != "seed" and settings[key].nunique() > 1]
    groups: dict[tuple[str, ...], list[Run]] = {}
    for values, run in zip(settings[keys].to_numpy().tolist(), runs, strict=True):
        own = groups.setdefault(tuple(values), [])
        twin = next((other for other in own if other.metrics["seed"] == run.metrics["seed"]), None)
        if twin:
            raise PhysiofuseError(
                f"{shown(twin.folder)} and {shown(run.folder)} have the same settings. Leave one out."
            )
        own.append(run)
    table = pd.DataFrame([dict(zip(keys, values, strict=True)) | _scores(own) for values, own in groups.items()])
    row = _reference_row(table, keys, reference)
    differences = against_reference([[run.to_score for run in own] for own in groups.values()], row)
    marks = [" ".join(dict.fromkeys(mark for run in own for mark in marks_of(run))) for own in groups.values()]
    return Grid(table.join(differences).assign(marks=marks), keys, row)


def _scores(runs: Sequence[Run]) -> dict[str, Any]:
    found: dict[str, Any] = {"seeds": len(runs)}
    for level, name in (("trial", "score"), ("example", "example_score")):
        scores = pd.Series([run.metrics[level][run.scoring.headline] for run in runs])
        found |= {name: scores.mean(), f"{name}_sd": scores.std()}
    for key in ("accuracy", runs[0].scoring.headline):
        by_seed = pd.DataFrame([run.metrics.get("over_subjects", {}).get(key, {}) for run in runs])
        if "mean" in by_seed:
            found |= {f"subject_{key}": by_seed["mean"].mean(), f"subject_{key}_sd": by_seed["sd"].mean()}
    return found


def _settings(runs: Sequence[Run]) -> pd.DataFrame:
    """A row of text for each run: its overrides as typed if all runs recorded those, and else its whole config."""
    if all(run.metrics.get("overrides") is not None for run in runs):
        pairs = [[text.partition("=") for text in run.metrics["overrides"]] for run in runs]
        rows = [{key.lstrip("+"): value.strip("'\"") for key, _, value in own} for own in pairs]
    else:
        rows = [dict(_flat(stored_values(run.folder / "config.yaml"))) for run in runs]
    table = pd.DataFrame(rows, range(len(rows))).fillna("(default)")
    return table[[key for key in table if str(key).partition(".")[0] not in (*PLACES, "hydra", "format_version")]]


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value)


def _reference_row(table: pd.DataFrame, keys: Sequence[str], reference: str | None) -> int:
    matches = np.ones(len(table), bool)
    for key, _, value in (text.partition("=") for text in (reference or "").split()):
        matches &= (table[key] == value).to_numpy() if key in keys else False
    if not matches.any():
        choices = listed(dict.fromkeys(f"{key}={value}" for key in keys for value in table[key]), 12)
        raise PhysiofuseError(f"No row has {reference}. Give --reference some of: {choices or 'nothing varies'}.")
    return int(matches.argmax())
