"""Scores on eegmat: `python -m benchmarks.eegmat EEGMAT_FOLDER [OUT_FOLDER] [ROW ...]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from pathlib import Path
from statistics import fmean

import physiofuse
from physiofuse.evaluation.runs import read_run

# A row's overrides, and its number of seeds.
ROWS = {
    "aligned fusion": ("experiment=aligned_fusion", 5),
    "basic fusion": ("experiment=aligned_fusion method.fusion=basic", 5),
    "baseline/features": ("experiment=baseline/features", 5),
    "baseline/logreg": ("experiment=baseline/logreg", 5),
    "baseline/svm": ("experiment=baseline/svm", 1),
    **{f"baseline/{name}": (f"experiment=baseline/{name}", 1) for name in ("eegnet", "acrnn", "sst_emotionnet")},
    "aligned fusion, scaling=subject": ("experiment=aligned_fusion scaling=subject", 1),
}


def metrics(root: str, out: str, row: str, seed: int) -> dict:
    folder = Path(out, row.replace("/", " "), f"seed_{seed}")
    if not (folder / "metrics.json").exists():
        common = f"data=eegmat protocol.folds=4 refit=false seed={seed} {ROWS[row][0]}"
        physiofuse.train(f"data.root={root}", *common.split(), folder=folder)
    return read_run(folder).metrics


def main(root: str, out: str = "runs/benchmarks/eegmat", *rows: str) -> None:
    print("| | Seeds | Per example | Per trial |\n|---|---|---|---|")
    for row in rows or ROWS:
        runs, cells = [metrics(root, out, row, seed) for seed in range(ROWS[row][1])], []
        for level in ("example", "trial"):
            found = [run[level]["balanced_accuracy"] for run in runs]
            spread = f" ({min(found):.2f} to {max(found):.2f})" * (len(found) > 1)
            cells.append(f"{fmean(found):.2f}{spread}")
        print(f"| {row} | {len(runs)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
