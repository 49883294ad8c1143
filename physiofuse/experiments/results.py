"""What the folds of a run add up to: the tables, and their part of `metrics.json`."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import pandas as pd

from physiofuse.datasets.base import Dataset, name_of
from physiofuse.evaluation.agreement import notes_on_means
from physiofuse.evaluation.splits import Protocol
from physiofuse.evaluation.tasks import described
from physiofuse.experiments.folds import Fitter, Outcome
from physiofuse.methods.base import Describes, Summarises, Tables
from physiofuse.models.scaling import NOTES

_LIBRARIES = ("physiofuse", "torch", "pytorch-lightning", "numpy", "scipy", "scikit-learn", "mne")


def pool(
    outcomes: Sequence[Outcome], fitter: Fitter, protocol: Protocol, data: Dataset
) -> tuple[dict[str, Any], Tables]:
    """The metrics and the tables of all folds together."""
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.tables)
    parts = {name: [outcome.tables[name] for outcome in outcomes if name in outcome.tables] for name in names}
    # A fold's empty table has lost its types on disk.
    tables = {name: pd.concat(list(filter(len, some)) or some, ignore_index=True) for name, some in parts.items()}
    corpus, method, layout = fitter.corpus, fitter.extractor.method, fitter.extractor.layout
    task, table = corpus.task, corpus.examples.table
    groups, titles = task.groups(corpus.examples.targets, 2)
    if isinstance(method, Describes):
        tables |= method.describe(layout, replace(corpus.examples.with_targets(groups), classes=titles))
    planted = data.planted_lags()
    planted = {modality: lag - planted.get(next(iter(layout)), 0.0) for modality, lag in planted.items()}
    if corrections := list(map(asdict, corpus.findings.corrections)):
        tables["sync"] = pd.DataFrame(corrections)
    scores, notes = {}, protocol.notes(table, method.supervised)
    if method.supervised:
        rows, scoring = pd.concat(outcome.to_score for outcome in outcomes), task.scoring
        scores = {"example": scoring.scores(rows), "trial": scoring.scores(scoring.per_trial(rows))}
        notes += notes_on_means(scores["example"])
    metrics = {
        "method": method.name,
        **described(task),
        **scores,
        **(method.summarise(tables, planted) if isinstance(method, Summarises) else {}),
        "protocol": {
            "name": protocol.name,
            "leaks": fitter.leaks(protocol),
            "notes": notes,
        },
        "scaling": fitter.scaling,
        "scaling_note": NOTES.get(fitter.scaling),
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
        "seed": fitter.seed,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
    }
    return metrics, tables
