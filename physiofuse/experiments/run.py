"""The run loop: read, split, fit each fold, score, refit, and write the run folder."""

import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.base import name_of
from physiofuse.evaluation.metrics import balanced_accuracy, confusions, per_trial, scores
from physiofuse.evaluation.runs import Run, Workspace, claim, read_run
from physiofuse.evaluation.splits import Split
from physiofuse.experiments.config import Config
from physiofuse.experiments.corpus import Corpus, extract
from physiofuse.experiments.folds import Fitter, Outcome
from physiofuse.experiments.overrides import compose
from physiofuse.features.cache import FeatureCache
from physiofuse.io.output import write_text
from physiofuse.models import checkpoint
from physiofuse.models.model import SUBJECT_SCALING
from physiofuse.report.page import write_report
from physiofuse.support.errors import counted, shown
from physiofuse.support.progress import log, track
from physiofuse.training.loggers import Session
from physiofuse.training.loop import Loop, derive_seed

_LIBRARIES = ("physiofuse", "torch", "pytorch-lightning", "numpy", "scipy", "scikit-learn", "mne")


def train(
    *overrides: str, folder: str | PathLike[str] | None = None, config_dir: str | PathLike[str] | None = None
) -> Run:
    """Run an experiment as `physiofuse train` would: `train("experiment=quickstart", "seed=1")`.

    `folder` receives the results. `config_dir` holds config groups of your own.
    """
    config = Config.from_dict(compose(overrides, Path(config_dir) if config_dir else None))
    return run(config, Path(folder) if folder else new_folder(config.name))


def new_folder(name: str) -> Path:
    return Path("runs", name, datetime.now().strftime("%Y-%m-%d_%H-%M-%S-%f"))


def read_corpus(config: Config, *, quiet: bool = False) -> Corpus:
    """The data set's features, with what reading found logged."""
    start = config.finetune.start(config.method)
    like = start.model.extractor.layout if start else None
    corpus = extract(config.data, config.preprocess, config.method, FeatureCache(config.cache_dir), like)
    if quiet:
        return corpus
    notes = [*corpus.findings.cautions, *data_notes(corpus)]
    for note in notes[:12]:
        log.warning(note)
    if len(notes) > 12:
        log.warning(f"{len(notes) - 12} more notes on the data are in metrics.json.")
    table = corpus.examples.table
    log.info(
        f"{counted(table['subject'].nunique(), 'subject')}, {table['entry'].nunique()} trials, {len(table)} examples; "
        f"modalities {', '.join(corpus.extractor.layout)}; classes {', '.join(corpus.examples.classes)}"
    )
    return corpus


def data_notes(corpus: Corpus) -> list[str]:
    return [*corpus.findings.sentences(), *corpus.extractor.method.check(corpus.extractor.layout)]


def run(
    config: Config,
    folder: Path,
    corpus: Corpus | None = None,
    splits: list[Split] | None = None,
    notes: Sequence[str] = (),
) -> Run:
    """Run or resume an experiment in `folder`. `corpus` and `splits` replace those that `config` gives."""
    with claim(folder) as workspace:
        settings = config.to_dict()
        workspace.expect("settings", {key: settings[key] for key in settings if key not in ("cache_dir", "logger")})
        corpus = corpus or read_corpus(config)
        splits = splits or config.protocol.splits(corpus.examples.table, config.seed)
        workspace.expect("data", {"recordings": corpus.digest})
        write_text(folder / "config.yaml", config.to_yaml())
        log.info(f"Working in {shown(folder)}; if stopped, repeat the command with that as hydra.run.dir")
        for leak in leaks_of(config, corpus):
            log.warning(f"This run leaks. {leak}")

        fitter = new_fitter(config, corpus)
        if fitter.start:
            log.info(fitter.start.describe(corpus.extractor, corpus.examples))
        numbered = list(enumerate(splits))
        outcomes = [_fold(config, fitter, workspace, *item) for item in track(numbered, "Folds", len(splits))]
        result = _score(config, corpus, outcomes, folder)
        result.metrics["protocol"]["notes"] += notes
        if config.refit:
            _refit(config, fitter, workspace, result, corpus.marks)
        write_report(result)
        with config.logger.session(folder, "results", settings) as session:
            session.record({key: result.metrics[key] for key in ("example", "trial", "protocol", "scaling")})
        result.save()
    return read_run(folder)


def new_loop(config: Config, number: int, **options: Any) -> Loop:
    """The training settings of model `number`."""
    return Loop(config.optimizer, config.trainer.arguments(), derive_seed(config.seed, number), **options)


def new_fitter(config: Config, corpus: Corpus) -> Fitter:
    return Fitter(corpus, config.scaling, config.trainer.device, config.finetune.start(config.method))


@contextmanager
def _kept_loop(
    config: Config, workspace: Workspace, number: int, name: str, **options: Any
) -> Iterator[tuple[Loop, Session]]:
    """A loop that logs and can resume."""
    with config.logger.session(workspace.folder, name, config.to_dict()) as session:
        options |= {"title": name.replace("_", " "), "folder": workspace.part(name), "logger": session.for_stage}
        yield new_loop(config, number, **options), session


def _fold(config: Config, fitter: Fitter, workspace: Workspace, number: int, split: Split) -> Outcome:
    name = f"fold_{split.fold}" if split.subject is None else f"model_{number}"
    part = workspace.part(name)
    if (part / "metrics.json").exists():
        log.info(f"{name}: finished earlier")
    else:
        started = time.perf_counter()
        with _kept_loop(config, workspace, number, name) as (loop, session):
            outcome = fitter.evaluate(split, loop)
            confusion = confusions(outcome.tables["predictions"], fitter.examples.classes).sum(axis=0)
            score = float(balanced_accuracy(confusion))
            session.record({"balanced_accuracy": score, **outcome.facts["chosen"]})
        Run(part, {"facts": {**outcome.facts, "balanced_accuracy": score}}, outcome.tables).save()
        owner = "" if split.subject is None else f" of {split.subject}"
        log.info(f"fold {split.fold}{owner}: balanced accuracy {score:.3f} ({time.perf_counter() - started:.0f} s)")
    saved = read_run(part)
    return Outcome(saved.metrics["facts"], saved.tables)


def leaks_of(config: Config, corpus: Corpus) -> list[str]:
    """Every way that we know of in which this run's models can see their test data."""
    leaks, findings = config.protocol.leaks(), corpus.findings
    if shared := findings.shared_between_subjects + findings.shared_samples * (config.protocol.unit != "subject"):
        more = f" So do {len(shared) - 1} more pairs." if len(shared) > 1 else ""
        leaks.append(f"{shared[0]}{more} They can fall on both sides of a split.")
    if (start := config.finetune.start(config.method)) and start.marks & corpus.marks:
        leaks.append("The checkpoint that training started from was itself trained on some of these recordings.")
    return leaks


def _score(config: Config, corpus: Corpus, outcomes: list[Outcome], folder: Path) -> Run:
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.tables)
    tables = {
        name: pd.concat([o.tables[name] for o in outcomes if name in o.tables], ignore_index=True) for name in names
    }
    classes, layout, table = corpus.examples.classes, corpus.extractor.layout, corpus.examples.table
    tables |= config.method.describe(layout, corpus.examples)
    planted = config.data.planted_lags()
    reference = planted.get(next(iter(layout)), 0.0)
    metrics = {
        "name": config.name,
        "method": config.method.name,
        "classes": list(classes),
        "example": scores(tables["predictions"], classes),
        "trial": scores(per_trial(tables["predictions"], classes), classes),
        **config.method.summarise(tables, {modality: lag - reference for modality, lag in planted.items()}),
        "protocol": {
            "name": config.protocol.name,
            "leaks": leaks_of(config, corpus),
            "notes": config.protocol.notes(table),
        },
        "scaling": config.scaling,
        "scaling_note": SUBJECT_SCALING if config.scaling == "subject" else None,
        "data": {
            "name": name_of(config.data),
            "credit": config.data.credit(),
            "subjects": table["subject"].nunique(),
            "trials": table["entry"].nunique(),
            "modalities": list(layout),
            "settings": config.data.model_dump(mode="json"),
            "cautions": corpus.findings.cautions,
            "notes": data_notes(corpus),
            "skipped": [{"source": item.source, "reason": item.reason} for item in corpus.findings.skipped],
        },
        "started_from": config.finetune.checkpoint,
        "folds": [outcome.facts for outcome in outcomes],
        "seed": config.seed,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
    }
    return Run(folder, metrics, tables)


def _refit(config: Config, fitter: Fitter, workspace: Workspace, result: Run, marks: frozenset[str]) -> None:
    """Train on every row, with the median of what the folds chose on their validation rows."""
    folds = result.metrics["folds"]
    chosen = pd.DataFrame([fold["chosen"] for fold in folds]).median().to_dict()
    log.info("refitting on all the data")
    with _kept_loop(config, workspace, len(folds), "refit", chosen=chosen) as (loop, _):
        model = fitter.fit(fitter.examples, fitter.examples.subset(np.empty(0, int)), loop)[0]
    provenance = {key: result.metrics[key] for key in ("name", "example", "trial", "protocol", "seed", "versions")}
    data = {key: result.metrics["data"][key] for key in ("name", "credit", "subjects", "trials")}
    provenance |= {"data": data, "chosen": chosen, "scaling_note": result.metrics["scaling_note"]}
    provenance["recordings"] = sorted(marks | (fitter.start.marks if fitter.start else set()))
    checkpoint.save(replace(model, provenance=provenance), result.folder / "model.safetensors")
