"""Scoring a saved model on labelled recordings. Nothing is fitted, and the result is an ordinary run folder."""

from pathlib import Path
from typing import Any

from physiofuse.datasets.base import Dataset
from physiofuse.evaluation.runs import Run, claim, read_run
from physiofuse.evaluation.tasks import Regression
from physiofuse.experiments.folds import Outcome
from physiofuse.experiments.reading import read_for
from physiofuse.experiments.results import pool
from physiofuse.models.model import Model
from physiofuse.report.page import write_report
from physiofuse.support.progress import log
from physiofuse.training.loop import device_of

_TRAINED_ON_THESE = "The model was trained on some of these recordings, so the score does not speak for new ones."
_NOTE = "A saved model was scored, and nothing was fitted. Other recordings of people it was trained on go unnoticed."


def evaluate(model: Model, name: str, dataset: Dataset, folder: Path) -> Run:
    """Score `model`, which the user knows as `name`, on `dataset`, and write the run into `folder`."""
    model.check_classifier()
    with claim(folder):
        corpus = read_for(model, dataset)
        corpus.announce()
        leaks = corpus.design_leaks("subject")
        if corpus.marks & set(map(str, model.provenance.get("recordings", ()))):
            leaks.insert(0, _TRAINED_ON_THESE)
        for leak in leaks:
            log.warning(f"This run leaks. {leak}")
        examples, task = model.ready(corpus.examples), model.task
        predictions = model.predict_examples(examples)
        predictions.insert(list(predictions).index("predicted"), "label", task.labels(examples.targets))
        predictions.insert(0, "fold", 0)
        facts: dict[str, Any] = {"fold": 0, "examples": {"train": 0, "validation": 0, "test": len(examples)}}
        facts |= {"chosen": {}, "notes": [], **model.provenance.get("training", {})}
        if isinstance(task, Regression):
            facts["training_mean"] = task.mean
        protocol = {"name": "evaluate", "leaks": leaks, "notes": [_NOTE]}
        outcome, seed = Outcome(facts, {"predictions": predictions}), model.provenance.get("seed", 0)
        metrics, tables = pool([outcome], corpus, dataset, protocol, model.scaling, seed)
        result = Run(folder, {"name": name, **metrics, "model": name, "device": str(device_of(model.network))}, tables)
        write_report(result)
        result.save()
    return read_run(folder)
