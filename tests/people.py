"""Simulated people whose levels differ far more than their states do, each in one unbroken recording."""

from dataclasses import replace

import numpy as np

from physiofuse import Signal, Trial


def recording(seed, periods=8, seconds=40, effect=0.4, drift=0.0):
    """A recording, and its periods' labels. Under stress the temperature falls and the conductance rises."""
    rng = np.random.default_rng(seed)
    labels = ["rest", *rng.permutation(["rest", "stress"] * periods)[: periods - 1]]
    if drift:
        labels = sorted(["rest", "stress"] * (periods // 2))
    state = np.convolve(np.repeat(np.array(labels) == "stress", 4 * seconds), np.ones(8) / 8, "same")
    change = effect * state + drift * np.linspace(0, 1, len(state)) + 0.03 * rng.normal(size=(2, len(state)))
    signals = {
        "eda": Signal(rng.uniform(2, 12) * np.exp(0.3 * change[0]), 4, ["EDA"], "uS"),
        "temp": Signal(rng.uniform(30, 36) - change[1], 4, ["TEMP"], "degC"),
    }
    return Trial(signals, f"s{seed}", "whole"), labels


def study(subjects=8, seconds=40, **options):
    trials = []
    for subject in range(subjects):
        whole, labels = recording(subject, seconds=seconds, **options)
        for number, label in enumerate(labels):
            trials.append(replace(whole.cut(number * seconds, seconds), id=str(number), label=label))
    return trials
