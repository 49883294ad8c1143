"""The score tables of docs/benchmarks.md: `python -m benchmarks.eegmat EEGMAT_FOLDER TABLE [OUT_FOLDER]`.

Finished runs in OUT_FOLDER are read again, so an interrupted table goes on where it stopped.
"""

import sys
from pathlib import Path

import physiofuse
from physiofuse.runs import read_run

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
        "over modalities": "experiment=recurrence_network method.nodes=modalities",
        "over channels": "experiment=recurrence_network method.nodes=channels",
    },
}


def main(root: str, table: str, out: str = "runs/benchmarks") -> None:
    common = ["data=eegmat", f"data.root={root}", "protocol.folds=4", "refit=false"]
    print("| | `train`, per example | `train`, per trial | `subject`, per example | `subject`, per trial |")
    print("|---|---|---|---|---|")
    for name, overrides in TABLES[table].items():
        cells = []
        for scaling in ("train", "subject"):
            folder = Path(out, table, name.replace(" ", "_"), scaling)
            if not (folder / "metrics.json").exists():
                physiofuse.train(*common, *overrides.split(), f"scaling={scaling}", folder=folder)
            for score in map(read_run(folder).metrics.get, ("example", "trial")):
                cells.append("{:.2f} ({:.2f}-{:.2f})".format(score["balanced_accuracy"], *score["ci95"]))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
