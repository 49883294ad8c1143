"""The frames' rates against a reference, and their cost for long recordings: `python -m benchmarks.vitals BIDMC`."""

import sys
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.bidmc import records
from physiofuse import Signal
from physiofuse.cli.printing import print_table
from physiofuse.experiments.overrides import compose
from physiofuse.features.body import body_frames, measures

PERIOD_S = 30


@cache
def default_measures() -> dict[str, list[str]]:
    return dict(compose(["method=features"])["method"]["measures"])


def errors(root: str | Path) -> pd.DataFrame:
    """Per minute, over periods of 30 s. A period counts as masked if half of it is."""
    found: dict[str, list[np.ndarray]] = {"ecg": [], "bvp": [], "resp": []}
    times = np.arange(480) + 0.5
    for record in records(root):
        numerics, marks = record.table("Numerics"), record.table("Breaths").iloc[:, 0].dropna().to_numpy() / 125
        by_period = numerics.iloc[:480].groupby(np.arange(480) // PERIOD_S).mean()
        breaths = pd.Series(np.diff(marks)).groupby(marks[1:] // PERIOD_S).mean().reindex(by_period.index)
        for modality, truth in {"ecg": by_period["HR"], "bvp": by_period["PULSE"], "resp": 60 / breaths}.items():
            rates = np.exp(measures(record.trial.signals[modality], modality, times)["log_rate@1"][0]).reshape(
                -1, PERIOD_S
            )
            masked = np.isnan(rates).mean(axis=1) >= 0.5
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                error = np.abs(np.nanmean(rates, axis=1) - truth.to_numpy())
            found[modality].append(np.stack([np.where(masked, np.nan, error), masked]))
    rows = {}
    for modality, parts in found.items():
        error, masked = np.concatenate(parts, axis=1)
        quantiles = np.nanquantile(error, [0.5, 0.9])
        rows[modality] = {"median error": quantiles[0], "90th percentile": quantiles[1], "masked": masked.mean()}
    return pd.DataFrame(rows).T


def cost(root: str | Path, hours: int) -> list[float]:
    """Seconds and peak megabytes for the frames of a real pulse, repeated, and a simulated skin conductance."""
    pulse, seconds = next(records(root)).trial.signals["bvp"], 3600 * hours
    signals = {
        "bvp": Signal(np.resize(pulse.data, 125 * seconds), 125, ["BVP"]),
        "eda": Signal(5 + np.random.default_rng(0).normal(size=4 * seconds).cumsum() / 500, 4, ["EDA"], "uS"),
    }
    tracemalloc.start()
    started = time.perf_counter()
    for modality, signal in signals.items():
        body_frames(signal, modality, np.arange(1, seconds - 1, 0.5), default_measures())
    used = [time.perf_counter() - started, tracemalloc.get_traced_memory()[1] / 1e6]
    tracemalloc.stop()
    return used


def main(root: str) -> None:
    table = errors(root)
    print_table(["signal", *table], table.reset_index().to_numpy().tolist())
    print_table(["hours", "seconds", "peak MB"], [[hours, *cost(root, hours)] for hours in (1, 3, 10)])


if __name__ == "__main__":
    main(sys.argv[1])
