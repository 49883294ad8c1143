import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from physiofuse import PhysiofuseError
from physiofuse.io.guard import check_output
from physiofuse.io.output import write_csv

KEPT = {
    "recording.csv": b"time,EDA\n0,2.5\n0.25,2.6\n",
    "EDA.csv": b"1600000000.0\n4.0\n2.5\n",
    "trials.csv": b"path,subject,label\nann.edf,ann,rest\n",
    "scored.csv": b"path,trial,start,duration,predicted\na.edf,1,0,30,rest\n",
    "saved by Excel.csv": "time\tEDA\r\n0\t2,5\r\n".encode("utf-16"),
    "samples.eeg": np.linspace(0, 1, 100, dtype="<f4").tobytes(),
    "raw.fif": bytes(range(256)),
}


@pytest.mark.parametrize("name", KEPT)
def test_no_writer_of_tables_replaces_a_recording_or_a_manifest(name):
    Path(name).write_bytes(KEPT[name])
    with pytest.raises(PhysiofuseError, match="never overwritten"):
        write_csv(Path(name), pd.DataFrame({"a": [1]}))
    assert Path(name).read_bytes() == KEPT[name]


def test_an_earlier_output_is_replaced():
    path = Path("out.csv")
    path.touch()
    for lag in (1, 2):
        write_csv(path, pd.DataFrame({"trial": ["a"], "modality": "eda", "time": 0, "lag": lag}))
    check_output(path)
    assert pd.read_csv(path)["lag"].item() == 2


def test_an_empty_file_of_an_input_folder_and_a_finished_runs_table_are_kept():
    for folder in ("e4", "run"):
        Path(folder).mkdir()
    Path("e4/tags.csv").touch()
    Path("run/predictions.csv").write_text("trial,start,duration,predicted\n")
    Path("run/metrics.json").write_text(json.dumps({"tables": ["predictions"]}))
    Path("link.csv").symlink_to("run/predictions.csv")
    for name, reason in (("e4/tags.csv", "an input"), ("run/predictions.csv", "finished"), ("link.csv", "finished")):
        with pytest.raises(PhysiofuseError, match=reason):
            check_output(Path(name), [Path("e4")])


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("p01.csv", ["predict", "wrist-stress", "trials.csv", "--out", "p01.csv"]),
        ("trials.csv", ["sweep", "sweep=network", "hydra.run.dir=."]),
        ("study.log", ["sweep", "sweep=network", "hydra.run.dir=."]),
        ("audit.csv", ["audit", "hydra.run.dir=."]),
    ],
)
def test_commands_refuse_before_any_work(cli, name, command):
    Path(name).write_bytes(KEPT["recording.csv"])
    small = ["experiment=baseline/logreg", "data.n_subjects=8", "data.n_trials=2", "data.duration_s=4"]
    status, _, err = cli(*command, *(small if command[0] != "predict" else []))
    assert (status, "never overwritten" in err, Path(name).read_bytes()) == (1, True, KEPT["recording.csv"])


@pytest.mark.parametrize("text", ['a, "b"', "two\nlines", ""])
def test_a_long_table_is_written_as_pandas_writes_it(text):
    rng, rows = np.random.default_rng(0), 12_000
    table = pd.DataFrame({"lag": rng.choice([0.1 + 0.2, -1e-7, 3.0, np.nan], rows), "p": rng.random(rows, np.float32)})
    table = table.assign(fold=rng.integers(5, size=rows), aligned=table["p"] > 0.5)
    table["trial"] = pd.Series(rng.choice(["01", text, None], rows), dtype="string")
    write_csv(Path("lags.csv"), table)
    assert Path("lags.csv").read_text() == table.to_csv(index=False, lineterminator="\n")
