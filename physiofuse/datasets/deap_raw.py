"""DEAP's `data_original`: one continuous BDF per participant, from Twente (1 to 22) or Geneva (23 to 32)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from physiofuse.datasets.base import Skipped
from physiofuse.datasets.biosemi import EEG, Biosemi, Wiring, rising_edges
from physiofuse.datasets.deap_ratings import Ratings
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed, shown

_VIDEO_STARTS, _VIDEO_S, _BASELINE_S = 4, 60, 3
_LAST_IN_TWENTE, _BREAK_AFTER = 22, 20


def _wiring(participant: int) -> Wiring:
    return {
        "eeg": EEG,
        "eog": ("uV", {"hEOG": ("EXG1", "EXG2"), "vEOG": ("EXG3", "EXG4")}),
        "emg": ("uV", {"zEMG": ("EXG5", "EXG6"), "tEMG": ("EXG7", "EXG8")}),
        "eda": ("nS" if participant <= _LAST_IN_TWENTE else "ohm", {"GSR": ("GSR1",)}),
        "resp": ("a.u.", {"Resp": ("Resp",)}),
        "bvp": ("a.u.", {"Plet": ("Plet",)}),
        "temp": ("degC", {"Temp": ("Temp",)}),
    }


def read(path: Path, sheet: Ratings) -> Iterator[Trial | Skipped]:
    """The trials of one subject's raw BDF file, with their ratings from `sheet`."""
    participant, subject = int(path.stem[1:]), path.stem.lower()
    file = Biosemi(path, _wiring(participant))
    videos = sheet.videos.get(participant)
    if not videos:
        raise PhysiofuseError(f"{shown(sheet.path)} has no rows for {shown(path)}. Use the sheet as published.")
    # The status label is blank from s24 on, and the last files have two such channels.
    statuses = file.channels[-1:] + file.channels[47:48]
    candidates = [rising_edges(status.digital() & 0xFF == _VIDEO_STARTS) for status in statuses]
    onsets = min(candidates, key=lambda found: (not len(found), abs(len(found) - max(videos))))
    if not len(onsets):
        raise PhysiofuseError(
            f"{shown(path)} has no video onsets (code 4) in its status channel. Use the file as it was published."
        )
    positions = _positions(onsets, max(videos))
    if positions is None:
        reason = f"its {len(onsets)} video onsets cannot be placed among {max(videos)} rated trials"
        yield Skipped(str(path), reason)
        return
    lost = sorted(set(videos) - set(positions))
    if lost:
        yield Skipped(f"{subject}, Trial {listed(lost)}", "not recorded, going by the one long gap between onsets")

    length, rest = round(_VIDEO_S * file.sfreq), round(_BASELINE_S * file.sfreq)
    for position, onset in zip(positions, onsets.tolist(), strict=True):
        if position not in videos or onset + length > file.length:
            reason = "the file ends within it" if position in videos else "it has no row in the ratings"
            yield Skipped(f"{subject}, Trial {position}", reason)
            continue
        signals = file.period(onset, onset + length)
        notes = ("eda has negative conductances, kept as recorded",) if (signals["eda"].data < 0).any() else ()
        ratings = sheet.ratings[participant, videos[position]]
        yield Trial(signals, subject, str(videos[position]), None, ratings, file.period(onset - rest, onset), notes)


def _positions(onsets: np.ndarray, shown_in_all: int) -> list[int] | None:
    """Where in the presentation each onset falls, from 1. None unless that is certain."""
    positions, lost = np.arange(1, len(onsets) + 1), shown_in_all - len(onsets)
    if lost == 0:
        return positions.tolist()
    if lost < 0 or len(onsets) < 3:
        return None
    gaps = np.diff(onsets) / np.median(np.diff(onsets))
    long = [after for after in np.flatnonzero(gaps > 1.6) + 1 if after != _BREAK_AFTER]
    # A long gap just where the break would follow the lost trials may be the break itself.
    if len(long) != 1 or gaps[long[0] - 1] < 0.75 * (lost + 1) or _BREAK_AFTER - lost <= long[0] < _BREAK_AFTER:
        return None
    return (positions + lost * (positions > long[0])).tolist()
