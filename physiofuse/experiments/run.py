"""The run loop: read, split, fit each fold, score, refit, and write the run folder.

This is where a config is taken apart: each step below gets its own settings.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from physiofuse.datasets.memory import Memory
from physiofuse.evaluation.runs import Run, Workspace, claim, read_run
from physiofuse.evaluation.splits import Split
from physiofuse.experiments.config import Config, configure, holding, in_memory, resumed
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.jobs import Jobs
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.parallel import Workers
from physiofuse.experiments.reading import extract
from physiofuse.experiments.results import pool
from physiofuse.features.cache import FeatureCache
from physiofuse.io.output import write_text
from physiofuse.preprocessing.pipeline import Preprocess
from physiofuse.report.page import write_report
from physiofuse.support.errors import shown
from physiofuse.support.progress import log
from physiofuse.support.stopping import resumable
from physiofuse.training.hardware import ANYWHERE, Trainer


def train(
    *overrides: str,
    folder: str | PathLike[str] | None = None,
    config_dir: str | PathLike[str] | None = None,
    trials: Any = None,
) -> Run:
    """Cross-validate an experiment, write its report and save a model, as `physiofuse train` does.

    Args:
        overrides: settings as on the command line, each a string such as `"experiment=aligned_fusion"` or `"seed=1"`.
        folder: receives the results. By default it is a new folder below `runs/`. Unfinished work there is resumed.
        config_dir: a folder with config groups of your own, such as `network/mine.yaml`.
        trials: takes the place of `data=`. It is a list of `Trial`, or a dict from each subject to an `mne.io.Raw`,
            `mne.Epochs` or `Trial`, or to a list of them.

    Returns:
        A `Run`. `.metrics` is a dict of the scores, `.predictions` a `DataFrame` with a row for each test example,
        `.tables` has every table by name, and `.folder` is where they were saved.

    >>> run = train("experiment=baseline/logreg", "data.n_subjects=4", "protocol.folds=2", "refit=false")  # simulated
    >>> run.metrics["trial"]["balanced_accuracy"] > 0.6, run.predictions["subject"].nunique()
    (True, 4)
    """
    command = Command.of(in_memory(overrides, trials), config_dir)
    return run_command(command, Path(folder) if folder else command.folder, trials)


def run_command(command: Command, folder: Path | None, trials: Any = None) -> Run:
    """Run what `command` asks for, or resume the unfinished run in `folder`."""
    workspace = Workspace(folder) if folder else None
    if workspace and workspace.is_begun and command.only_places:
        return run(resumed(command, workspace.folder / "config.yaml"), workspace.folder)
    config = holding(configure(command, workspace.recorded("settings") if workspace else None), trials)
    return run(config, folder or new_folder(config.name), overrides=command.overrides)


def new_folder(name: str) -> Path:
    """The default folder of a new run: `runs/<name>/<time>`."""
    return Path("runs", name, datetime.now().strftime("%Y-%m-%d_%H-%M-%S-%f"))


def read_corpus(config: Config, *, quiet: bool = False) -> Corpus:
    """The data set's features, with what reading found logged."""
    start = config.finetune.start(config.method)
    like = start.model.extractor.layout if start else None
    cache = FeatureCache(config.cache_dir)

    def read(preprocess: Preprocess) -> Corpus:
        options: Any = {"rated": config.is_rated, "history_s": config.history_s}
        return extract(config.data, preprocess, config.method, cache, like, config.calibration, **options)

    preprocess = config.preprocess
    if config.history_s and preprocess.context != "example":
        preprocess = preprocess.replace(context="live")  # no other frames are sure to leave the future out
    corpus = read(preprocess)
    if preprocess.context in ("recording", "live") and config.method.segment_s and corpus.edge_leaks():
        corpus = read(config.preprocess.replace(context="example"))
        corpus.findings.remarks.append(
            "Some class lies nearer to the ends of its files, as short trials do, and frames there would give it away. "
            "So each example's frames are computed from that example alone, as with preprocess.context=example."
        )
    if not quiet:
        corpus.announce()
    return corpus


def new_fitter(config: Config, corpus: Corpus, trainer: Trainer | None = None) -> Fitter:
    """`trainer` says where the workers compute, if not where the config does."""
    places = {key: getattr(trainer or config.trainer, key) for key in ANYWHERE}
    start = config.finetune.start(config.method)
    trainer = config.trainer.replace(**places)
    return Fitter(corpus, config.scaling, config.optimizer, trainer, config.seed, start, config.loss, config.calibrate)


def run(
    config: Config,
    folder: Path,
    corpus: Corpus | None = None,
    splits: list[Split] | None = None,
    notes: Sequence[str] = (),
    workers: Workers | None = None,
    overrides: Sequence[str] | None = None,
) -> Run:
    """Run or resume an experiment in `folder`. `corpus`, `splits` and `workers` replace those that `config` gives.

    `overrides` are recorded, so that `compare` can name the keys of a grid as they were typed.
    """
    how_to_resume = f"Resume with: physiofuse train hydra.run.dir={shown(folder)}"
    if isinstance(config.data, Memory):
        how_to_resume = f"To resume, repeat the call with folder={str(folder)!r}"
    with claim(folder) as workspace, ExitStack() as stack:
        workspace.expect("settings", config.identity(), config.differences)
        workers = workers or stack.enter_context(config.parallel.workers(config.trainer, folder, how_to_resume))
        with resumable(how_to_resume if workspace.is_begun else "No model was begun. Repeat the command to go on."):
            corpus = corpus or read_corpus(config)
        splits = splits or config.protocol.splits(corpus.examples.table, config.seed)
        workspace.expect("data", corpus.identity, corpus.differences)
        write_text(folder / "config.yaml", config.to_yaml())
        stack.enter_context(resumable(how_to_resume))
        log.info(f"Working in {shown(folder)}, on {workers.where}")
        fitter = new_fitter(config, corpus, workers.trainer)
        leaks = fitter.leaks(config.protocol)
        for leak in leaks:
            log.warning(f"This run leaks. {leak}")
        if fitter.start:
            log.info(fitter.start.describe(corpus.extractor, corpus.examples, corpus.task))

        jobs = Jobs(fitter, workspace, config.logger, config.to_dict())
        notes = [*config.protocol.notes(corpus.examples.table, config.method.supervised), *notes]
        protocol = {"name": config.protocol.name, "leaks": leaks, "notes": notes}
        metrics, tables = pool(jobs.folds(splits, workers), corpus, config.data, protocol, config.scaling, config.seed)
        about = {"started_from": config.finetune.checkpoint, "device": workers.where, "overrides": overrides}
        result = Run(folder, {"name": config.name, **metrics, **about}, tables)
        if config.refit:
            log.info("refitting on all the data")
            refit = partial(jobs.refit, result.metrics, config.protocol, config.data.clock_rule())
            list(workers.run({"the refit": refit}, "Refit"))
        write_report(result)
        with config.logger.session(folder, "results", jobs.settings) as session:
            headlines = ("example", "trial", "alignment", "protocol", "scaling", "history_s")
            session.record({key: result.metrics[key] for key in headlines if key in result.metrics})
        result.save()
    return read_run(folder)
