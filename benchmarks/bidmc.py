"""The records of PhysioNet's BIDMC set: ECG, pulse and breathing of intensive-care patients, on one clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from physiofuse import Trial
from physiofuse.datasets.discovery import find_files
from physiofuse.io.archives import Place, opened
from physiofuse.io.recording import read_contents
from physiofuse.signals.trial import assemble

CLEAR = (1, 4, 6, 8, 9, 10, 11, 16, 17)  # the records whose beat intervals match clearly between ECG and pulse


@dataclass(frozen=True)
class Record:
    number: int
    trial: Trial
    file: Place

    def table(self, name: str) -> pd.DataFrame:
        """`Numerics`, the monitor's rates for each second, or `Breaths`, two people's marks as sample numbers."""
        with (self.file.parent / self.file.name.replace("Signals", name)).open("rb") as file:
            return pd.read_csv(file, skipinitialspace=True)


def records(root: str | Path) -> Iterator[Record]:
    (files,) = find_files(opened(Path(root)), r"bidmc_\d\d_Signals\.csv").values()
    for file in files:
        yield Record(int(file.name[6:8]), assemble(read_contents(file, 125), file.stem), file)
