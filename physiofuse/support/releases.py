"""Bringing the config of an earlier release forward, one version at a time.

Each stored config states its `format_version`: in a run, a sweep, an audit or a checkpoint. One that states none is
from release 0.1 or 0.2, or was written by a user, and goes through every step. So a step adds only what is missing.
"""

import copy
from collections.abc import Container, Mapping
from typing import Any

CONFIG_VERSION = 3
NETWORK_KEYS = ("hidden", "dropout", "members")
"""Released keys of `method`, which now set the fusion network's arguments of the same names."""

Values = dict[str, Any]


def upgraded(config: Mapping[str, Any], classes: Container[str]) -> Values:
    """`config` in today's keys, with the meaning that it had, and without its `format_version`.

    `classes` names the built-in classes that its method and its data set derive from.
    """
    values = copy.deepcopy(dict(config))
    version = values.pop("format_version", 1)
    for step in _STEPS[version - 1 :]:
        step(values, classes)
    return values


def changed_defaults(config: Mapping[str, Any]) -> list[str]:
    """The keys whose defaults have changed since `config` was stored.

    A command that resumes the work of an earlier release takes these keys from that work, unless it sets them.
    """
    version = config.get("format_version", 2 if "task" in config else 1)
    if version == 2 and config.get("finetune", {}).get("checkpoint"):
        version = 1  # release 0.2 fine-tuned a model of 0.1 under the defaults of 0.1
    return [key for since, keys in _CHANGED_AFTER.items() if since >= version for key in keys]


def _to_version_2(config: Values, classes: Container[str]) -> None:
    _add(config, task="classification", calibration_s=120.0, parallel={"name": "none"})
    _add(config.get("preprocess"), mask_bad=False)
    _add(config.get("optimizer"), schedule="constant", epoch_steps=None)
    if "Manifest" in classes:
        _add(config["data"], sync=None, events=None, event_period=None, baseline_event=None)
    if "AlignedFusion" in classes:
        _add(config["method"], frames="spectra", members=1, offset=0.0, modality_dropout=0.0)
        _add(config["method"].get("aligner"), batch_size=None, least_coupling=None, paths="step")
    if "HetEmotionNet" in classes:
        _add(config["method"], offset=0.0)


def _to_version_3(config: Values, classes: Container[str]) -> None:
    _add(config.get("preprocess"), context="trial")
    _add(config, history_s=0.0, calibrate=False, loss={"_target_": None})
    _add(config.get("protocol"), train_subjects=None)
    if "WearableStress" in classes:
        _add(config["data"], target="label", threshold=5.0, ties="low", exercise=False, exercise_root=None)
    if "E4Stress" in classes:
        part = config["data"].get("wearable_stress")
        _add(part, target="label", threshold=5.0, ties="low", exercise=False, exercise_root=None)
    if "AlignedFusion" in classes or "Features" in classes:
        measures = {kind: [f"{name}@1" for name in names.split()] for kind, names in _MEASURES_OF_VERSION_2.items()}
        _add(config["method"], measures=measures, own_measures={})
    if "AlignedFusion" in classes:
        _add(config["method"], drift_s=None)
        _add(config["method"].get("aligner"), keep_linear=False, least_wander_z=None)
    if "HetEmotionNet" in classes:
        _add(config["method"], frames="samples", body=None, modality_dropout=0.0)
    if "RecurrenceNetwork" in classes:
        _add(config["method"], frames="samples", body=None, network_s=None)
        _add(config["method"], kinds=["network", "weights"], penalty="lasso")
    if "Acrnn" in classes:
        _add(config["method"], pool=[75, 10])
    if "Simulated" in classes:
        _add(config["data"], target="label", threshold=5.0, ties="low")
    if "AlignedFusion" in classes and "network" not in config["method"]:
        _name_the_network(config["method"])


def _name_the_network(method: Values) -> None:
    """Up to version 2, `frames` also chose the network, and how random fusion shuffles."""
    sizes = {key: method.get(key) for key in ("hidden", "dropout")}
    _add(method, reshuffle=method["frames"] == "spectra" or method.get("fusion") != "random")
    if method["frames"] == "spectra":
        method["network"] = {"_target_": "physiofuse.nn.fusion.bilstm.EncodersAndBiLSTM", **sizes}
        method |= {"offset": 0.0, "modality_dropout": 0.0}
    else:
        sizes |= {"members": method["members"], "pool": max(1, round(method["window_s"] / method["hop_s"]))}
        sizes |= {"spread_noise": 0.3 if method["offset"] else 0.0}
        method["network"] = {"_target_": "physiofuse.nn.fusion.ensemble.Ensemble", **sizes}
    method |= dict.fromkeys(NETWORK_KEYS)


def _add(group: Any, **values: Any) -> None:
    if isinstance(group, dict):
        for key, value in values.items():
            group.setdefault(key, value)


_STEPS = (_to_version_2, _to_version_3)

_CHANGED_AFTER = {
    1: (
        *(f"preprocess.{key}" for key in ("heart_rate", "mask_bad")),
        *(f"optimizer.{key}" for key in ("lr", "batch_size", "epoch_steps", "schedule")),
        *(f"method.{key}" for key in ("frames", "image_size")),
        *(f"method.aligner.{key}" for key in ("dim", "step_penalty", "batch_size", "least_coupling", "paths")),
        "sweep.space",
    ),
    2: (
        "calibrate",
        "method.measures",
        "preprocess.context",
        "network",
        "method.reshuffle",
        "method.offset",
        "method.modality_dropout",
        "method.drift_s",
        "preprocess.heart_rate",
        *(f"optimizer.{key}" for key in ("lr", "weight_decay", "batch_size", "epoch_steps", "schedule")),
        *(f"method.{key}" for key in ("frames", "window_s", "hop_s", "segment_s", "sfreq", "bins", "pool")),
        *(f"method.{key}" for key in ("network_s", "max_dim", "recurrence_rate", "kinds", "penalty", "strengths")),
        "sweep.space",
        *(f"method.aligner.{key}" for key in ("ctw_ridge", "refine_s", "keep_linear", "least_wander_z")),
    ),
}

_RHYTHM = "log_rate log_mean_successive_difference log_sdnn trusted_beat_share"
_MEASURES_OF_VERSION_2 = {
    "ecg": _RHYTHM,
    "bvp": f"{_RHYTHM} log_height log_steepness log_second_harmonic log_third_harmonic peakedness",
    "hr": "level slope log_variation",
    "eda": "log_scl relative_scl_slope slope log_phasic_size log_relative_phasic_size log_rise log_fall log_noise "
    "root_scr_rate root_large_scr_rate",
    "resp": "log_rate log_irregularity log_depth",
    "emg": "log_envelope log_burstiness log_mean_frequency log_slow_size",
    "eog": "log_gaze_size log_blink_size log_saccade_size",
    "acc": "posture log_slow_movement log_quick_movement",
    "temp": "level slope",
    "spo2": "level slope log_variation",
    "other": "level slope log_slow_variation log_quick_variation",
}
