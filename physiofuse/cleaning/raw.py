"""Cleaning an `mne.io.Raw` in place, so that every channel keeps its name, type and scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from physiofuse.cleaning.artefacts import REFERENCES, TARGETS, Cleaned, clean
from physiofuse.signals.channels import Channel, recognise
from physiofuse.signals.trial import Signal


@dataclass(frozen=True)
class Effect:
    """One modality before and after."""

    modality: str
    before: Signal
    after: Cleaned


def roles(channels: Sequence[Channel], overrides: Mapping[str, str]) -> dict[str, list[int]]:
    """The rows of each modality that is cleaned or serves as a reference."""
    verdicts = recognise(channels, overrides=overrides)
    rows = {kind: [row for row, v in enumerate(verdicts) if v.modality == kind] for kind in (*TARGETS, *REFERENCES)}
    return {kind: found for kind, found in rows.items() if found}


def clean_raw(raw: Any, rows: Mapping[str, list[int]], **options: Any) -> list[Effect]:
    """Clean the EEG and fNIRS among `rows`. The options are those of `clean`."""

    def signal(kind: str) -> Signal:
        data, unit = raw.get_data(rows[kind]), "uV" if kind == "eeg" else "uM"
        # Artefacts add to haemoglobin, and so to the logarithm of light intensity.
        if raw.get_channel_types(rows[kind])[0] == "fnirs_cw_amplitude" and (data > 0).all():
            data, unit = -np.log(data / data.mean(axis=1, keepdims=True)), "OD"
        names = [raw.ch_names[row] for row in rows[kind]]
        return Signal(data if unit == "OD" else data * 1e6, raw.info["sfreq"], tuple(names), unit)

    references, changes = {kind: signal(kind) for kind in REFERENCES if kind in rows}, []
    for kind in filter(rows.__contains__, TARGETS):
        before = signal(kind)
        after = clean(before, references, **options)
        removed = np.sum(list(after.removed.values()), axis=0, dtype=np.float64)
        data = raw.get_data(rows[kind])
        raw[rows[kind], :] = data * np.exp(removed) if before.unit == "OD" else data - removed / 1e6
        changes.append(Effect(kind, before, after))
    return changes
