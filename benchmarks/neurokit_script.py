"""The peer of a whole job: what a researcher would write with NeuroKit2 and scikit-learn for wearable_stress.

`python benchmarks/neurokit_script.py wearable_stress.zip` prints the balanced accuracy of 30 s examples over five folds
by subject. It imports nothing of physiofuse, and processes each recording once.
"""

import re
import sys
import warnings
import zipfile

import neurokit2 as nk
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

SEGMENT_S, PULSE_HZ, SKIN_HZ = 30, 64, 4
# By a subject's first letter: the button presses, from 0, at which each rest and each stress begins.
PERIODS = {"S": ([0, 3, 5], [2, 4, 6, 8, 10]), "f": ([0, 2, 6], [1, 3, 5, 7])}


def examples_of(archive: zipfile.ZipFile, folder: str) -> list[dict[str, object]]:
    def column(name: str) -> pd.Series:
        return pd.read_csv(archive.open(f"{folder}/{name}.csv"), header=None, dtype=str)[0]

    subject, files = folder.rpartition("/")[2], {name: column(name) for name in ("BVP", "EDA", "TEMP")}
    presses = (pd.to_datetime(column("tags")) - pd.to_datetime(files["BVP"][0])).dt.total_seconds()
    bvp, eda, temperature = (values[2:].to_numpy(float) for values in files.values())
    pulse, skin = nk.ppg_process(bvp, PULSE_HZ)[0], nk.eda_process(eda, SKIN_HZ)[0]
    rows = []
    for label, firsts in enumerate(PERIODS[subject[0]]):
        for first in firsts:
            for start in np.arange(presses[first], presses[first + 1] - SEGMENT_S / 2, SEGMENT_S).astype(int):
                beats = pulse[start * PULSE_HZ : (start + SEGMENT_S) * PULSE_HZ]
                slow = slice(start * SKIN_HZ, (start + SEGMENT_S) * SKIN_HZ)
                row = {"subject": subject, "label": label, "rate": beats["PPG_Rate"].mean()}
                if beats["PPG_Peaks"].sum() > 3:
                    hrv = nk.hrv_time(np.flatnonzero(beats["PPG_Peaks"]), PULSE_HZ).iloc[0]
                    row |= {"rmssd": hrv["HRV_RMSSD"], "sdnn": hrv["HRV_SDNN"]}
                row |= {"scl": skin["EDA_Tonic"][slow].mean(), "scl_sd": skin["EDA_Tonic"][slow].std()}
                row |= {"scr": skin["SCR_Peaks"][slow].sum(), "phasic_sd": skin["EDA_Phasic"][slow].std()}
                rows.append(row | {"temperature": temperature[slow].mean(), "temperature_sd": temperature[slow].std()})
    return rows


def main(path: str) -> None:
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(path) as archive:
        found = (re.fullmatch(r"(.*/STRESS/(?!f07)[Sf]\d\d)/tags\.csv", name) for name in archive.namelist())
        table = pd.DataFrame([row for match in found if match for row in examples_of(archive, match[1])])
    model = make_pipeline(SimpleImputer(), StandardScaler(), LogisticRegression(class_weight="balanced"))
    features, labels = table.drop(columns=["subject", "label"]), table["label"]
    predicted = cross_val_predict(model, features, labels, groups=table["subject"], cv=GroupKFold(5))
    print(f"{balanced_accuracy_score(labels, predicted):.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
