"""What keeps the files of earlier releases meaningful. A change that would outdate one is entered here.

A changed default is the one thing that is not: the config file that held it is kept under `experiments/released/`.
"""

from collections.abc import Mapping
from typing import Any

MOVED: dict[str, str] = {}
"""The path by which stored configs name a class -> its path today."""

ADDED: dict[str, dict[str, Any]] = {
    "Config": {"calibration_s": 120.0, "parallel": {"name": "none"}, "task": "classification"},
    "_Description": {"calibration_s": None, "sync": None, "rating": None},
    "Manifest": {"sync": None, "events": None, "event_period": None, "baseline_event": None},
    "WearableStress": {"target": "label", "threshold": 5.0, "ties": "low"},
    "Preprocess": {"mask_bad": False},
    "Optimizer": {"schedule": "constant", "epoch_steps": None},
    "AlignedFusion": {"frames": "spectra", "members": 1, "offset": 0.0, "modality_dropout": 0.0},
    "AlignerSettings": {"batch_size": None, "least_coupling": None, "paths": "step"},
    "HetEmotionNet": {"offset": 0.0},
}
"""A settings class -> the keys that it has gained, with the values that do what it did without them."""


def current_path(stored: str) -> str:
    return MOVED.get(stored, stored)


def completed(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` for the settings class `kind`, with every key that they may predate."""
    ours = [parent.__name__ for parent in kind.__mro__ if parent.__module__.startswith("physiofuse.")]
    values = dict(values)
    for name in ours:
        values = _under(values, ADDED.get(name, {}))
    return values


def _under(values: Mapping[str, Any], added: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for key, value in added.items():
        if isinstance(merged.setdefault(key, value), Mapping) and isinstance(value, Mapping):
            merged[key] = _under(merged[key], value)
    return merged
