"""The three wrist sets: on replicas of their layouts, and on the real files where those are at hand."""

import hashlib
import shutil
import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import wfdb

from physiofuse import PhysiofuseError, Trial
from tests.bodies import START, wrist, write_e4
from tests.support import configure


def items(name, *overrides):
    return list(configure(f"data={name}", *overrides).data.trials())


def periods(found):
    return [(t.subject, t.id, t.label, t.onset, t.duration) for t in found if isinstance(t, Trial)]


def noneeg(root):
    records = {
        "AccTempEDA": (8, ["ax", "ay", "az", "temp", "EDA"], ["NU", "NU", "NU", "degC", "NU"]),
        "SpO2HR": (1, ["SpO2", "hr"], ["%", "bpm"]),
    }
    for name, (sfreq, names, units) in records.items():
        values = 90 + np.random.default_rng(0).normal(size=(30 * sfreq, len(names)))
        wfdb.wrsamp(f"Subject1_{name}", sfreq, units, names, values, fmt=["16"] * len(names), write_dir=str(root))
    marks = {"aux_note": ["Relax", "CognitiveStress"], "write_dir": str(root)}
    wfdb.wrann("Subject1_AccTempEDA", "atr", np.array([8, 96]), ['"', '"'], **marks)
    return [("Subject1", "1", "Relax", 1, 11), ("Subject1", "2", "CognitiveStress", 12, 18)]


def wearable_stress(root):
    for folder in ("STRESS/f01", "STRESS/f07", "AEROBIC/f01"):
        write_e4(root / "Wearable_Dataset" / folder, wrist(60), 12 + 5 * np.arange(9), as_date=True)
    (root / "Stress_Level_v2.csv").write_text(",Baseline,TMCT\nf01,2.00,5.50\n")
    names = ["Baseline", "TMCT", "First Rest", "Real Opinion", None, "Opposite Opinion", "Second Rest", "Subtract"]
    labels = ["rest", "stress", "rest", "stress", None, "stress", "rest", "stress"]
    return [("f01", name, labels[n], 12 + 5 * n, 5) for n, name in enumerate(names) if name]


def stress_predict(root):
    for subject in ("S01", "S02"):
        write_e4(root / "Raw_data" / subject, wrist(40))
    (root / "Processed_data").mkdir()
    seconds = np.arange(9, 43)
    table = {"Participant": 2, "HR": 70.5, "respr": 12.1, "Time(sec)": START + seconds, "Label": (seconds >= 20) * 1}
    pd.DataFrame(table).to_csv(root / "Processed_data/Improved_All_Combined_hr_rsp_binary.csv", index=False)
    return [("S02", "1", "rest", 9, 11), ("S02", "2", "stress", 20, 20)]


@pytest.fixture
def root(tmp_path):
    (tmp_path / "above/published").mkdir(parents=True)
    return tmp_path / "above/published"


@pytest.mark.parametrize("replica", [noneeg, wearable_stress, stress_predict])
def test_the_layout_gives_its_periods_as_a_folder_from_above_and_as_a_zip(replica, root):
    expected, name = replica(root), replica.__name__
    for place in (root, root.parent, shutil.make_archive("set", "zip", root.parent)):
        assert periods(items(name, f"data.root={place}")) == expected
    shutil.rmtree(root)
    with pytest.raises(PhysiofuseError, match=r"holds no data\. Expected.*https://"):
        items(name, f"data.root={root.parent}")


@pytest.mark.parametrize("replica", [noneeg, wearable_stress])
def test_physionets_sets_are_downloaded_once_and_only_where_needed(replica, root, monkeypatch):
    expected, requests = replica(root), []
    files = sorted(path for path in root.rglob("*") if path.is_file())
    sums = [f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(root)}" for path in files]
    (root / "SHA256SUMS.txt").write_text("\n".join([*sums, f"{'0' * 64} ../Subject2_SpO2HR.hea"]))

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        overrides = (f"data.url=http://127.0.0.1:{http.server_port}", "data.download_dir=downloads")
        found = [periods(items(replica.__name__, *overrides)) for _ in range(2)]
        http.shutdown()
    assert found == [expected, expected]
    assert (max(Counter(requests).values()), [path for path in requests if "AEROBIC" in path or ".." in path]) == (
        1,
        [],
    )


def test_ratings_and_the_publishers_faults_are_kept(root):
    wearable_stress(root)
    skipped, baseline, task, *_ = items("wearable_stress", f"data.root={root}")
    assert (skipped.source, baseline.ratings, task.ratings) == ("f07", {"stress": 2}, {"stress": 5.5})
    (root / "Wearable_Dataset/STRESS/f01/tags.csv").write_text("")
    with pytest.raises(PhysiofuseError, match=r"f01 has 0 marks.*skip_bad"):
        items("wearable_stress", f"data.root={root}")


def test_the_cycling_is_read_on_request_under_the_same_subject(root):
    wearable_stress(root)
    *_, cycling = items("wearable_stress", f"data.root={root}", "data.exercise=true")
    assert (cycling.subject, cycling.label, cycling.onset, cycling.duration) == ("f01", "exercise", 17, 30)


def test_stress_predict_says_where_to_get_it():
    with pytest.raises(PhysiofuseError, match=r"github\.com/italha-d/Stress-Predict-Dataset"):
        items("stress_predict")


@pytest.mark.parametrize(
    ("name", "file", "subjects", "trials"),
    [
        ("noneeg", "noneeg", 20, 160),
        ("wearable_stress", "wearable_stress.zip", 34, 256),
        ("stress_predict", "stress_predict.zip", 34, 238),
    ],
)
def test_the_real_sets_are_whole(real_data, name, file, subjects, trials):
    found = [item for item in items(name, f"data.root={real_data / file}") if isinstance(item, Trial)]
    assert (len({trial.subject for trial in found}), len(found)) == (subjects, trials)
    if name == "wearable_stress":  # our reading of the marks: rests last minutes, and are rated the calmer
        table = pd.DataFrame(
            [(t.subject, t.label, t.duration, t.ratings["stress"]) for t in found],
            columns=["subject", "label", "seconds", "rating"],
        )
        ratings = table.pivot_table("rating", "subject", "label")
        assert table.query("label == 'rest'")["seconds"].min() > 75
        assert (ratings["stress"] > ratings["rest"]).mean() > 0.8
