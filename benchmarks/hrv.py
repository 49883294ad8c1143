"""`physiofuse.measures` against NeuroKit2 on BIDMC's ECGs: `python -m benchmarks.hrv BIDMC_ZIP`."""

import sys
import warnings

import neurokit2 as nk
import numpy as np
import pandas as pd

import physiofuse
from benchmarks.bidmc import records
from physiofuse import Signal, Trial
from physiofuse.cli.printing import print_table

COLUMNS = ["hr_bpm", "rmssd_ms", "sdnn_ms"]


def neurokit(peaks: np.ndarray, sfreq: float, rows: pd.DataFrame) -> pd.DataFrame:
    found = []
    for start, duration in zip(rows["start"], rows["duration"], strict=True):
        hrv = nk.hrv_time(peaks[(peaks >= start * sfreq) & (peaks < (start + duration) * sfreq)], sfreq).iloc[0]
        found.append([60_000 / hrv["HRV_MeanNN"], hrv["HRV_RMSSD"], hrv["HRV_SDNN"]])
    return pd.DataFrame(found, columns=COLUMNS)


def main(root: str) -> None:
    differences: dict[int, list[pd.DataFrame]] = {30: [], 120: []}
    for record in records(root):
        ecg = record.trial.signals["ecg"]
        lead = Signal(ecg.data[ecg.channels.index("II")], ecg.sfreq, ["II"], ecg.unit)
        with warnings.catch_warnings(action="ignore"):
            peaks = nk.ecg_peaks(nk.ecg_clean(lead.data[0], lead.sfreq), lead.sfreq)[1]["ECG_R_Peaks"]
            for seconds, tables in differences.items():
                ours = physiofuse.measures(Trial({"ecg": ecg}), segment_s=seconds)
                tables.append(ours[COLUMNS] / neurokit(peaks, lead.sfreq, ours) - 1)
    rows = []
    for seconds, tables in differences.items():
        table = pd.concat(tables)
        cells = [f"{table[name].abs().median():.2%} ({table[name].median():+.2%})" for name in COLUMNS]
        rows.append([f"{seconds} s", *cells, f"{table['hr_bpm'].isna().mean():.1%}"])
    print_table(["segments", *COLUMNS, "empty"], rows)


if __name__ == "__main__":
    main(sys.argv[1])
