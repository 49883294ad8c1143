"""Scores in an unseen laboratory: `python -m benchmarks.transfer DATA_FOLDER [PART ...]`."""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import physiofuse
from benchmarks.stress import FUSION, SETS
from physiofuse import Model, Trial
from physiofuse.cli.printing import print_table
from physiofuse.evaluation.metrics import scores
from physiofuse.experiments.config import configure
from physiofuse.experiments.overrides import Command

LABELS = {"rest": "rest", "stress": "stress", "Relax": "rest", "CognitiveStress": "stress", "EmotionalStress": "stress"}
PAIRS = [("wearable_stress", "stress_predict"), ("stress_predict", "wearable_stress")]


def keys_of(root: str, data: str) -> list[str]:
    return [f"data={data}", f"data.root={Path(root, SETS[data])}"]


def trials_of(root: str, data: str, labels: dict[str, str]) -> list[Trial]:
    items = configure(Command.of(keys_of(root, data))).data.trials()
    return [
        replace(item, label=labels[item.label]) for item in items if isinstance(item, Trial) and item.label in labels
    ]


def without(trials: list[Trial], modality: str) -> list[Trial]:
    return [replace(trial, signals={m: s for m, s in trial.signals.items() if m != modality}) for trial in trials]


def score(predictions: pd.DataFrame, classes: tuple[str, ...]) -> str:
    """Balanced accuracy over the classes that occur. Rows without a class, where nothing was usable, are left out."""
    found = scores(predictions.dropna(subset="predicted"), classes)
    return "{:.3f} ({:.2f}-{:.2f})".format(found["balanced_accuracy"], *found["ci95"])


def trained(*overrides: str) -> Model:
    return physiofuse.load(physiofuse.train(*overrides, "protocol=none").folder)


def history(root: str) -> None:
    """`aligned_fusion` with history, trained on one E4 set and scored on the other, over three seeds."""
    roots = [f"data.sets.{data}.root={Path(root, SETS[data])}" for data in PAIRS[0]]
    keys = [*FUSION.split(), "history_s=1200", "data=pooled", "data.use=[wearable_stress,stress_predict]", *roots]
    runs = [
        physiofuse.train(*keys, "protocol=leave_one_dataset_out", "refit=false", f"seed={seed}") for seed in range(3)
    ]
    table = pd.concat(run.predictions for run in runs)
    print_table(
        ["tested on", "score"], [[data, score(rows, runs[0].task.classes)] for data, rows in table.groupby("dataset")]
    )


def wrist_stress(root: str) -> None:
    models = [(train, test, trained("experiment=wrist_stress", *keys_of(root, train))) for train, test in PAIRS]
    rows = []
    for train, test, model in [*models, ("both, as shipped", "noneeg", physiofuse.load("wrist-stress"))]:
        trials = trials_of(root, test, LABELS)
        kinds = (trials, without(trials, "eda"), without(trials, "bvp"))
        rows.append([train, test, *(score(model.predict(kind), model.classes) for kind in kinds)])
    print_table(["trained on", "tested on", "all sensors", "no EDA", "no pulse"], rows)


def wrist_state(root: str) -> None:
    """noneeg has other devices and no pulse wave, and its exercise is walking and jogging."""
    cycling = f"data.exercise_root={Path(root, 'wearable_aerobic.zip')}"
    one_laboratory = trained("experiment=wrist_state", *keys_of(root, "wearable_stress"), cycling)
    rows = []
    for name, test, model in (
        ("wearable_stress and its cycling", "stress_predict", one_laboratory),
        ("all, as shipped", "noneeg", physiofuse.load("wrist-state")),
    ):
        trials = trials_of(root, test, LABELS | {"PhysicalStress": "exercise"})
        kinds = (trials, [trial.crop(0) for trial in trials], without(trials, "acc"), without(trials, "eda"))
        tables = [model.predict(kind) for kind in kinds]
        rows.append([name, test, *(score(table, model.classes) for table in tables)])
        print(pd.crosstab(tables[0]["label"], tables[0]["predicted"], normalize="index").round(3))
    print_table(["trained on", "tested on", "whole", "cold start", "no accelerometer", "no EDA"], rows)


def main(root: str, *parts: str) -> None:
    for part in (history, wrist_stress, wrist_state):
        if not parts or part.__name__ in parts:
            part(root)


if __name__ == "__main__":
    main(*sys.argv[1:])
