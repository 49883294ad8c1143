"""The score tables of docs/benchmarks.md: `python -m benchmarks.eegmat EEGMAT_FOLDER TABLE [OUT_FOLDER]`.

TABLE is fusion, graphs, recurrence or seeds.
Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from pathlib import Path
from statistics import fmean

import physiofuse
from physiofuse.evaluation.runs import read_run

ABLATIONS = ("no_gtn", "no_gcn", "no_gru", "no_eeg", "no_peripheral", "no_temporal", "no_spectral")
TABLES = {
    "fusion": {
        "aligned fusion": "experiment=aligned_fusion",
        "basic fusion": "experiment=aligned_fusion method.fusion=basic",
        "random fusion": "experiment=aligned_fusion method.fusion=random",
        "EEG alone": "experiment=aligned_fusion data.modalities=[eeg]",
        "heart rate alone": "experiment=aligned_fusion data.modalities=[hr]",
        "baseline/logreg": "experiment=baseline/logreg",
    },
    "graphs": {
        "HetEmotionNet": "experiment=hetemotionnet",
        **{f"ablation={name}": f"experiment=hetemotionnet ablation={name}" for name in ABLATIONS},
        **{f"baseline/{name}": f"experiment=baseline/{name}" for name in ("svm", "mlp", "gcn", "dgcnn", "mm_reslstm")},
    },
    "recurrence": {
        "recurrence over modalities": "experiment=recurrence_network method.nodes=modalities",
        "recurrence over channels": "experiment=recurrence_network method.nodes=channels",
    },
}
SEEDS = range(5)
OVER_SEEDS = (
    ("fusion", "aligned fusion"),
    ("fusion", "basic fusion"),
    ("fusion", "random fusion"),
    ("fusion", "baseline/logreg"),
    ("graphs", "HetEmotionNet"),
    ("recurrence", "recurrence over modalities"),
)


def scores(root: str, out: str, table: str, name: str, *, scaling: str = "train", seed: int = 0) -> list[dict]:
    """The scores per example and per trial of one row of a table."""
    folder = Path(out, table, name.replace(" ", "_"), scaling, f"seed_{seed}")
    if not (folder / "metrics.json").exists():
        common = f"data=eegmat protocol.folds=4 refit=false scaling={scaling} seed={seed}"
        physiofuse.train(f"data.root={root}", *common.split(), *TABLES[table][name].split(), folder=folder)
    metrics = read_run(folder).metrics
    return [metrics["example"], metrics["trial"]]


def print_table(root: str, out: str, table: str) -> None:
    print("| | `train`, per example | `train`, per trial | `subject`, per example | `subject`, per trial |")
    print("|---|---|---|---|---|")
    for name in TABLES[table]:
        row = scores(root, out, table, name) + scores(root, out, table, name, scaling="subject")
        cells = ["{:.2f} ({:.2f}-{:.2f})".format(score["balanced_accuracy"], *score["ci95"]) for score in row]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_seeds(root: str, out: str) -> None:
    print("| | Per example | Per trial |")
    print("|---|---|---|")
    for table, name in OVER_SEEDS:
        runs = [[score["balanced_accuracy"] for score in scores(root, out, table, name, seed=seed)] for seed in SEEDS]
        cells = [f"{fmean(each):.2f} ({min(each):.2f} to {max(each):.2f})" for each in zip(*runs, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(root: str, table: str, out: str = "runs/benchmarks") -> None:
    if table == "seeds":
        print_seeds(root, out)
    else:
        print_table(root, out, table)


if __name__ == "__main__":
    main(*sys.argv[1:])
