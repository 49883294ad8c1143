"""Scores with a person's own past: `python -m benchmarks.history DATA_FOLDER [OUT_FOLDER] [ROW ...]`.

Finished cells in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.stress import FEATURES, FUSION, SETS
from physiofuse import Trial
from physiofuse.datasets import Dataset
from physiofuse.evaluation.metrics import scores
from physiofuse.experiments.config import Config, configure
from physiofuse.experiments.controls import drift_alone
from physiofuse.experiments.corpus import Corpus
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.reading import extract
from physiofuse.experiments.run import new_fitter, read_corpus
from physiofuse.features.cache import FeatureCache

# A row's overrides, its number of seeds, and whether it is the drift control.
ROWS = {
    "baseline/features": (FEATURES, 3, False),
    "aligned fusion": (FUSION, 3, False),
    "drift alone, baseline/features": (FEATURES, 3, True),
    "drift alone, aligned fusion": (FUSION, 1, True),
}


class EachTrialAlone(Dataset):
    """Another set's trials, as if each were a recording of its own."""

    source: Dataset

    def class_order(self) -> tuple[str, ...]:
        return self.source.class_order()

    def trials(self) -> Iterator[Trial]:
        return (item.crop(0) for item in self.source.trials() if isinstance(item, Trial))


def config_of(root: str, data: str, overrides: str) -> Config:
    common = [f"data={data}", f"data.root={Path(root, SETS[data])}", "history_s=1200"]
    return configure(Command.of([*common, *overrides.split()]))


@cache
def corpora(root: str, data: str, overrides: str) -> tuple[Corpus, Corpus]:
    """The set as recorded, and from a cold start."""
    config = config_of(root, data, overrides)
    warm, alone = read_corpus(config, quiet=True), EachTrialAlone(source=config.data, modalities=config.data.modalities)
    features = FeatureCache(config.cache_dir)
    return warm, extract(alone, warm.extractor.preprocess, config.method, features, history_s=config.history_s)


def predictions(root: str, data: str, row: str, seed: int) -> pd.DataFrame:
    """Those of a run's folds, and what the same models say from a cold start."""
    overrides, _, is_control = ROWS[row]
    config, (warm, cold) = config_of(root, data, f"{overrides} seed={seed}"), corpora(root, data, overrides)
    fitter, tables = new_fitter(config, drift_alone(warm, seed) if is_control else warm), []
    for number, split in enumerate(config.protocol.splits(warm.examples.table, seed)):
        train, validation, test = map(fitter.examples.subset, (split.train, split.validation, split.test))
        model, _ = fitter.fit(train, validation, fitter.loop(number))
        unseen = cold.examples.subset(np.flatnonzero(cold.examples.table["subject"].isin(test.table["subject"])))
        for is_cold, rows in enumerate([test] if is_control else [test, unseen]):
            tables.append(model.predict_examples(rows).assign(label=model.task.labels(rows.targets), cold=is_cold))
    return pd.concat(tables)


def cells(root: str, out: Path, data: str, row: str) -> list[str]:
    paths = [out / data / row.replace("/", " ") / f"seed_{seed}.csv" for seed in range(ROWS[row][1])]
    for seed, path in enumerate(paths):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            predictions(root, data, row, seed).to_csv(path, index=False)
    table = pd.concat(map(pd.read_csv, paths))
    classes = [name.removeprefix("p_") for name in table.filter(regex="^p_")]
    found = [scores(rows, classes) for _, rows in table.groupby("cold")]
    return ["{:.3f} ({:.2f}-{:.2f})".format(each["balanced_accuracy"], *each["ci95"]) for each in found]


def main(root: str, out: str = "runs/benchmarks/history", *rows: str) -> None:
    print(f"| | Seeds | {' | '.join(SETS)} |\n|---|---|---|---|---|")
    for row in rows or ROWS:
        lines = zip(*(cells(root, Path(out), data, row) for data in SETS), strict=True)
        for title, line in zip((row, "the same from a cold start"), lines, strict=False):
            print(f"| {title} | {ROWS[row][1]} | {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
