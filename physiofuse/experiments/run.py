"""The run loop: read, split, fit each fold, score, refit, and write the run folder.

This is where a config is taken apart: each step below gets its own settings.
"""

from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

from physiofuse.evaluation.runs import Run, Workspace, claim, read_run
from physiofuse.evaluation.splits import Split
from physiofuse.experiments.config import Config, configure
from physiofuse.experiments.corpus import Corpus, extract
from physiofuse.experiments.folds import Fitter
from physiofuse.experiments.jobs import Jobs
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.results import pool
from physiofuse.features.cache import FeatureCache
from physiofuse.io.output import write_text
from physiofuse.report.page import write_report
from physiofuse.support.errors import shown
from physiofuse.support.progress import log, track


def train(
    *overrides: str, folder: str | PathLike[str] | None = None, config_dir: str | PathLike[str] | None = None
) -> Run:
    """Run an experiment as `physiofuse train` would: `train("experiment=quickstart", "seed=1")`.

    `folder` receives the results. `config_dir` holds config groups of your own.
    """
    return run_command(Command.of(overrides, config_dir), Path(folder) if folder else None)


def run_command(command: Command, folder: Path | None) -> Run:
    config = configure(command, Workspace(folder).recorded("settings") if folder else None)
    return run(config, folder or new_folder(config.name))


def new_folder(name: str) -> Path:
    return Path("runs", name, datetime.now().strftime("%Y-%m-%d_%H-%M-%S-%f"))


def read_corpus(config: Config, *, quiet: bool = False) -> Corpus:
    """The data set's features, with what reading found logged."""
    start = config.finetune.start(config.method)
    like = start.model.extractor.layout if start else None
    cache = FeatureCache(config.cache_dir)
    corpus = extract(config.data, config.preprocess, config.method, cache, like, config.calibration)
    if not quiet:
        corpus.announce()
    return corpus


def new_fitter(config: Config, corpus: Corpus) -> Fitter:
    start = config.finetune.start(config.method)
    return Fitter(corpus, config.scaling, config.optimizer, config.trainer, config.seed, start)


def run(
    config: Config,
    folder: Path,
    corpus: Corpus | None = None,
    splits: list[Split] | None = None,
    notes: Sequence[str] = (),
) -> Run:
    """Run or resume an experiment in `folder`. `corpus` and `splits` replace those that `config` gives."""
    with claim(folder) as workspace:
        workspace.expect("settings", config.identity(), config.differences)
        corpus = corpus or read_corpus(config)
        splits = splits or config.protocol.splits(corpus.examples.table, config.seed)
        workspace.expect("data", {"recordings": corpus.digest})
        write_text(folder / "config.yaml", config.to_yaml())
        log.info(f"Working in {shown(folder)}; if stopped, repeat the command with that as hydra.run.dir")
        fitter = new_fitter(config, corpus)
        for leak in fitter.leaks(config.protocol):
            log.warning(f"This run leaks. {leak}")
        if fitter.start:
            log.info(fitter.start.describe(corpus.extractor, corpus.examples))

        jobs = Jobs(fitter, workspace, config.logger, config.to_dict())
        outcomes = [jobs.fold(*item) for item in track(enumerate(splits), "Folds", len(splits))]
        metrics, tables = pool(outcomes, fitter, config.protocol, config.data)
        result = Run(folder, {"name": config.name, **metrics, "started_from": config.finetune.checkpoint}, tables)
        result.metrics["protocol"]["notes"] += notes
        if config.refit:
            jobs.refit(result.metrics, config.data.clock_rule())
        write_report(result)
        with config.logger.session(folder, "results", jobs.settings) as session:
            headlines = ("example", "trial", "alignment", "protocol", "scaling")
            session.record({key: result.metrics[key] for key in headlines if key in result.metrics})
        result.save()
    return read_run(folder)
