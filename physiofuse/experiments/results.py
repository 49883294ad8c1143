"""What the folds of a run add up to: the tables, and their part of `metrics.json`."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import pandas as pd

from physiofuse.datasets.base import Dataset, name_of
from physiofuse.evaluation.agreement import notes_on_means
from physiofuse.evaluation.tasks import described
from physiofuse.evaluation.verdict import history_note
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.folds import Outcome
from physiofuse.methods.base import Describes, Summarises, Tables
from physiofuse.models.importance import importance
from physiofuse.models.scaling import NOTES

_LIBRARIES = ("physiofuse", "torch", "pytorch-lightning", "numpy", "scipy", "scikit-learn", "mne")


def pool(
    outcomes: Sequence[Outcome], corpus: Corpus, data: Dataset, protocol: dict[str, Any], scaling: str, seed: int
) -> tuple[dict[str, Any], Tables]:
    """The metrics and the tables of all folds together. `protocol` has its `name`, `leaks` and `notes`."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.tables)
    parts = {name: [outcome.tables[name] for outcome in outcomes if name in outcome.tables] for name in names}
    # A fold's empty table has lost its types on disk.
    tables = {name: pd.concat(list(filter(len, some)) or some, ignore_index=True) for name, some in parts.items()}
    method, layout, history_s = corpus.extractor.method, corpus.extractor.layout, corpus.extractor.history_s
    task, table = corpus.task, corpus.examples.table
    groups, titles = task.groups(corpus.examples.targets, 2)
    if isinstance(method, Describes):
        tables |= method.describe(layout, replace(corpus.examples.with_targets(groups), classes=titles))
    planted = data.planted_lags()
    planted = {modality: lag - planted.get(next(iter(layout)), 0.0) for modality, lag in planted.items()}
    corrections = list(map(asdict, corpus.findings.corrections))
    if corrections:
        tables["sync"] = pd.DataFrame(corrections)
    scores, notes = {}, list(protocol["notes"])
    if method.supervised and outcomes:
        rows, scoring = pd.concat(outcome.to_score for outcome in outcomes).reset_index(drop=True), task.scoring
        scores = {"example": scoring.scores(rows), "trial": scoring.scores(scoring.per_trial(rows))}
        scores["over_subjects"] = scoring.over_subjects(rows)
        tables["subjects"] = scoring.per_subject(rows)
        shuffled = tables.pop("shuffled", None)
        if shuffled is not None and shuffled["fold"].nunique() == rows["fold"].nunique():
            tables["importance"] = importance(shuffled, scoring, len(task.classes))
        notes += notes_on_means(scores["example"])
    metrics = {
        "method": method.name,
        **described(task),
        **scores,
        **(method.summarise(tables, planted) if isinstance(method, Summarises) else {}),
        "protocol": {**protocol, "notes": notes},
        "scaling": scaling,
        "scaling_note": NOTES.get(scaling),
        "history_s": history_s,
        "history_note": history_note(history_s),
        "data": {
            "name": name_of(data),
            "credit": data.credit(),
            "subjects": table["subject"].nunique(),
            "trials": table["entry"].nunique(),
            "modalities": list(layout),
            "settings": data.model_dump(mode="json"),
            "masked": {modality: corpus.findings.masked.get(modality, 0.0) for modality in layout},
            "sync": corrections,
            "cautions": corpus.findings.cautions,
            "notes": corpus.notes(),
            "skipped": [{"source": item.source, "reason": item.reason} for item in corpus.findings.skipped],
        },
        "folds": [outcome.facts for outcome in outcomes],
        "seed": seed,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
    }
    return metrics, tables
