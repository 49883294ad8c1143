"""`wrist-stress` in a laboratory that it has not seen: `python -m benchmarks.transfer DATA_FOLDER`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import physiofuse
from benchmarks.stress import SETS
from physiofuse import Model, Trial
from physiofuse.cli.printing import print_table
from physiofuse.evaluation.metrics import scores
from physiofuse.experiments.config import Config, configure
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import new_fitter, read_corpus

# Walking is no stress of the kind that the model knows, so it is left out.
LABELS = {"rest": "rest", "stress": "stress", "Relax": "rest", "CognitiveStress": "stress", "EmotionalStress": "stress"}


def config_of(root: str, data: str) -> Config:
    return configure(Command.of(["experiment=wrist_stress", f"data={data}", f"data.root={Path(root, SETS[data])}"]))


def trained_on(root: str, data: str) -> Model:
    config = config_of(root, data)
    fitter = new_fitter(config, read_corpus(config, quiet=True))
    return fitter.fit(fitter.examples, fitter.examples.subset(np.empty(0, int)), fitter.loop(0))[0]


def tested_on(model: Model, root: str, data: str) -> list[str | None]:
    """With all sensors, then without the skin conductance, and without the pulse."""
    trials = [item for item in config_of(root, data).data.trials() if isinstance(item, Trial) and item.label in LABELS]
    cells: list[str | None] = []
    for absent in (None, "eda", "bvp"):
        if absent != "bvp" and "bvp" not in trials[0].signals:
            cells.append(None)
            continue
        kept = [
            replace(trial, label=LABELS[trial.label], signals={m: s for m, s in trial.signals.items() if m != absent})
            for trial in trials
        ]
        found = scores(model.predict(kept), model.classes)
        cells.append("{:.2f} ({:.2f}-{:.2f})".format(found["balanced_accuracy"], *found["ci95"]))
    return cells


def main(root: str) -> None:
    pairs = [("wearable_stress", "stress_predict"), ("stress_predict", "wearable_stress")]
    rows = [[train, test, *tested_on(trained_on(root, train), root, test)] for train, test in pairs]
    rows.append(["both, as shipped", "noneeg", *tested_on(physiofuse.load("wrist-stress"), root, "noneeg")])
    print_table(["trained on", "tested on", "all sensors", "no EDA", "no pulse"], rows)


if __name__ == "__main__":
    main(sys.argv[1])
