"""The three ways to scale features: by the training rows, by each subject's rest, or by all their data."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import torch

from physiofuse.datasets.findings import Findings
from physiofuse.features.cache import Entry
from physiofuse.features.examples import Examples, Frames
from physiofuse.features.frames import frame_count
from physiofuse.features.scaling import Scaler
from physiofuse.methods.framing import Framing
from physiofuse.signals.periods import within
from physiofuse.support.errors import PhysiofuseError, counted, listed

Scaling = Literal["train", "baseline", "subject"]
NOTES: dict[str, str] = {
    "subject": "scaling=subject: each subject, new ones too, was scaled by their own unlabelled data. That assumes "
    "recordings that span the classes as in training, and misleads when they are all of one class.",
    "baseline": "scaling=baseline: each subject, new ones too, is taken relative to their own resting reference. "
    "That needs a marked baseline, or a first trial that opens with rest.",
}


def fit_scaler(examples: Examples, method: Framing) -> Scaler:
    """The statistics of the frames that `examples` cover, and of no others."""
    raw = replace(examples, scalers={})
    return Scaler.fit(map(raw.frames, raw.spans()), method.scale_axes)


def subject_scalers(examples: Examples, method: Framing) -> dict[str, Scaler]:
    """For `scaling=subject`: each subject's statistics over all their examples, whatever their labels."""
    groups = examples.table.groupby("subject").indices
    return {str(subject): fit_scaler(examples.subset(np.asarray(rows)), method) for subject, rows in groups.items()}


def relative_to_rest(
    examples: Examples, baselines: Mapping[int, Entry], method: Framing, calibration_s: float, findings: Findings
) -> Examples:
    """For `scaling=baseline`: each trial less the median frame of its resting reference.

    That is its entry in `baselines`, or else its subject's first there, or else the start of the subject's first
    trial, whose examples are then left out. Recordings without a subject each have their own.
    """
    table, calibrations = examples.table, []
    offsets: dict[int, Frames] = {}
    trials = table.drop_duplicates("entry").sort_values(["recording", "onset"], kind="stable")
    nameless_entry = trials["entry"].where(trials["subject"] == "", -1)
    for _, own in trials.groupby([trials["subject"], nameless_entry]):
        entries, first = own["entry"].tolist(), own.iloc[0]
        marked = {entry: _medians(baselines[entry], method) for entry in entries if entry in baselines}
        if marked:
            usual = next(iter(marked.values()))
        else:
            frames = max(1, frame_count(calibration_s, method.window_s, method.hop_s))
            usual = _medians(examples.entries[entries[0]], method, frames)
            calibrations.append(first)
        offsets |= {entry: marked.get(entry, usual) for entry in entries}
        lost = [name for name, offset in usual.items() if offset.isnan().all() and ":" not in name]
        if lost:
            note = f"the resting reference has no usable {listed(lost)}, which is masked for that reason"
            findings.add(f"subject {first['subject']}" if first["subject"] else f"recording {first['trial']}", [note])

    spent = table["entry"].isin([first["entry"] for first in calibrations]) & (table["start"] < calibration_s - 1e-6)
    if spent.all():
        raise PhysiofuseError(
            f"scaling=baseline takes the first {calibration_s:g} s as the resting reference, and that leaves no "
            "example. Give a longer recording, or mark a baseline in a manifest; in training, lower calibration_s."
        )
    if calibrations:
        labels = listed(sorted({str(first["label"]) for first in calibrations if isinstance(first["label"], str)}))
        labels = "" if "rating" in table else labels
        labelled = f" (labelled {labels})" if labels else ""
        findings.remarks.append(
            f"Up to {calibration_s:g} s of {counted(len(calibrations), 'first trial')}"
            f"{labelled} are the resting reference, "
            f"so {counted(int(spent.sum()), 'example')} there are not scored."
        )
    return replace(examples.subset(np.flatnonzero(~spent)), offsets=offsets)


def _medians(entry: Entry, method: Framing, frames: int | None = None) -> Frames:
    centres = np.arange(entry.facts["frames"])[:frames] * method.hop_s + method.window_s / 2
    gaps = np.reshape(entry.facts["gaps"], (-1, 2)) + np.array([-1, 1]) * method.window_s / 4
    recorded = np.flatnonzero(~within(centres, gaps))  # a bridged gap says nothing of the resting level
    kept = recorded if 0 < len(recorded) < len(centres) else slice(frames)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a masked feature has no median
        return {
            name: torch.from_numpy(np.nanmedian(values.numpy()[kept], axis=axes, keepdims=True))
            for name, values in entry.arrays.items()
            if (axes := method.scale_axes(name)) is not None
        }
