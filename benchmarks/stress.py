"""Scores on wrist recordings: `python -m benchmarks.stress DATA_FOLDER [OUT_FOLDER] [ROW ...]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from pathlib import Path

import pandas as pd

import physiofuse
from physiofuse.evaluation.metrics import scores
from physiofuse.evaluation.runs import read_run
from physiofuse.evaluation.verdict import MOVEMENT, TIME
from physiofuse.experiments.config import configure
from physiofuse.experiments.controls import confounds
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.run import read_corpus, run
from physiofuse.features.cache import FeatureCache

SETS = {"noneeg": "noneeg", "wearable_stress": "wearable_stress.zip", "stress_predict": "stress_predict.zip"}
SEGMENT_S = 30
FUSION, FEATURES = (
    f"experiment={name} method.segment_s={SEGMENT_S}" for name in ("aligned_fusion", "baseline/features")
)
# A row's overrides, and its number of seeds.
ROWS = {
    "aligned fusion": (FUSION, 3),
    "baseline/features": (FEATURES, 3),
    "basic fusion": (f"{FUSION} method.fusion=basic", 1),
    "baseline/logreg": (f"experiment=baseline/logreg method.segment_s={SEGMENT_S}", 3),
    **{
        f"fusion, {name} alone": (f"{FUSION} data.modalities=[{name}]", 1)
        for name in ("eda", "bvp", "hr", "temp", "spo2")
    },
    TIME: (FEATURES, 3),
    MOVEMENT: (FEATURES, 3),
    "aligned fusion, scaling=baseline": (f"{FUSION} scaling=baseline", 1),
    "baseline/features, scaling=baseline": (f"{FEATURES} scaling=baseline", 1),
}


def cell(root: Path, out: Path, data: str, row: str) -> str:
    """The mean score over the seeds, and its interval from resampling subjects."""
    overrides, seeds = ROWS[row]
    if ("bvp" if data == "noneeg" else "spo2") in row:
        return ""
    common = [f"data={data}", f"data.root={root / SETS[data]}", "protocol.folds=5", "refit=false", *overrides.split()]
    runs = []
    for seed in range(seeds):
        folder = out / data / row.replace("/", " ") / f"seed_{seed}"
        if (folder / "metrics.json").exists():
            runs.append(read_run(folder))
        elif row in (TIME, MOVEMENT):
            config = configure(Command.of([*common, f"seed={seed}"]))
            controls = confounds(read_corpus(config), config.data, FeatureCache(config.cache_dir))
            runs.append(run(config, folder, controls[row]))
        else:
            runs.append(physiofuse.train(*common, f"seed={seed}", folder=folder))
    classes = runs[0].metrics["classes"]
    found = scores(pd.concat([each.predictions for each in runs]), classes)
    return "{:.3f} ({:.2f}-{:.2f})".format(found["balanced_accuracy"], *found["ci95"])


def main(root: str, out: str = "runs/benchmarks/stress", *rows: str) -> None:
    print(f"| | Seeds | {' | '.join(SETS)} |\n|---|---|---|---|---|")
    for row in rows or ROWS:
        cells = [cell(Path(root), Path(out), data, row) for data in SETS]
        print(f"| {row} | {ROWS[row][1]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
