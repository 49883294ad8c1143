"""The table of `physiofuse measures`: a row for each segment, and a column for each measure."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.datasets.findings import Findings
from physiofuse.datasets.sources import items_of
from physiofuse.features.examples import segments
from physiofuse.physiology import body
from physiofuse.physiology.eeg import eeg_measures
from physiofuse.physiology.heart import heart_measures, interval_measures, rounding_notes
from physiofuse.physiology.spans import LEAST_USABLE, Columns, Spans
from physiofuse.signals import periods, quality
from physiofuse.signals.heart import MIN_SFREQ
from physiofuse.signals.recordings import Recording, recording_of
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal, Trial
from physiofuse.signals.units import UNKNOWN
from physiofuse.signals.wearing import WRIST, off_body
from physiofuse.support.errors import PhysiofuseError
from physiofuse.support.progress import log, track

_SHORTEST_S, _STEP_S = 2.0, 0.25


def _level(name: str) -> Callable[[Signal, Spans], Columns]:
    return lambda signal, spans: {name: spans.sample_means(signal.data[0], signal.sfreq)}


# By modality: its measures, and the unit that they need, if any.
_MEASURES: dict[str, tuple[Callable[[Signal, Spans], Columns], str | None]] = {
    "hr": (_level("hr_bpm"), "bpm"),
    "eda": (body.skin_measures, "uS"),
    "resp": (body.breathing_measures, None),
    "temp": (_level("temp_c"), "degC"),
    "spo2": (_level("spo2_pct"), "%"),
    "emg": (body.muscle_measures, "uV"),
    "acc": (body.movement_measures, "g"),
    "eeg": (eeg_measures, None),
}
_ABOUT = ("subject", "dataset", "session", "trial", "start", "duration", "label")


def measures(
    source: Any,
    *,
    segment_s: float | None = 30,
    interpolate: bool = False,
    sfreq: float | None = None,
    channels: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Tabulate heart rate variability (HRV), skin conductance and other measures. It needs no label and no model.

    Args:
        source: the path of a recording or of a manifest, a `Trial`, an `mne.io.Raw`, `mne.Epochs`, or a list of them.
        segment_s: the seconds that each row covers. None gives a row for each whole trial.
        interpolate: time R peaks between samples, which is more exact below 250 Hz. Otherwise they are timed to the
            sample, as in NeuroKit2.
        sfreq: the sampling rate in Hz, for a text file without a time column.
        channels: maps a channel's name to a modality such as `eda`, or to `ignore`.
        encoding: the code page of a text file that is not Unicode.

    Returns:
        A `DataFrame` with a row for each segment. It has `subject, trial`, `start` and `duration` in seconds, and for
        the signals that are there `hr_bpm, rmssd_ms, sdnn_ms, scl_us, scr_per_min, resp_per_min, temp_c` and more. What
        a poor signal or a short segment cannot give is NaN. `heart_usable`, `eda_usable` and so on give the share of
        the segment that could be used.

    >>> skin = Signal(np.full(240, 33.0), sfreq=4, channels=["TEMP"], unit="degC")
    >>> measures(Trial({"temp": skin}))["temp_c"].tolist()
    [33.0, 33.0]
    """
    if segment_s is not None and not _SHORTEST_S <= segment_s < np.inf:
        raise PhysiofuseError(f"A segment of {segment_s:g} s gives no measure. Give {_SHORTEST_S:g} s or more.")
    findings, tables = Findings(), []
    waiting: list[pd.DataFrame] = []  # the segments of the trials of one recording, which is measured once
    current: tuple[Recording | None, Trial] | None = None
    for trial in track(items_of(source, sfreq=sfreq, channels=channels, encoding=encoding), "Measuring"):
        if not isinstance(trial, Trial):
            findings.record(trial)
            continue
        findings.add(trial.name, trial.notes)
        if trial.duration < _SHORTEST_S:
            findings.add(trial.name, [f"left out, as it has no signal of {_SHORTEST_S:g} s or more"])
            continue
        recording, onset = recording_of(trial, trial.signals) or (None, 0.0)
        if current is None or recording is None or recording != current[0]:
            if current:
                tables.append(_measured(current[1], pd.concat(waiting, ignore_index=True), findings, interpolate))
            current, waiting = (recording, recording.as_trial(trial) if recording else trial), []
        rows = segments(trial.duration, periods.NONE, _STEP_S, _STEP_S, segment_s)[["start", "duration"]]
        about = {"subject": trial.subject, "dataset": trial.dataset, "session": trial.session, "trial": trial.id}
        waiting.append(rows.assign(**about, label=trial.label or "", onset=onset))
    if current:
        tables.append(_measured(current[1], pd.concat(waiting, ignore_index=True), findings, interpolate))
    for note in (*findings.cautions, *findings.sentences()):
        log.warning(note)
    if not any(len(table.columns) > len(_ABOUT) for table in tables):
        raise PhysiofuseError("There is no signal to measure. See what `physiofuse inspect` finds in the recording.")
    table = pd.concat(tables, ignore_index=True)
    return table.drop(columns=[name for name in ("dataset", "session", "label") if table[name].eq("").all()])


def _measured(recording: Trial, rows: pd.DataFrame, findings: Findings, interpolate: bool) -> pd.DataFrame:
    starts = (rows["onset"] + rows["start"]).to_numpy()
    spans, signals = Spans(starts, starts + rows["duration"].to_numpy(), recording.bad_periods()), recording.signals
    unworn, columns = off_body(signals), dict[str, Any]()
    # The heart's measures come from one source: an ECG if there is one, else a pulse, else a device's own rate.
    hearts = [m for m in MIN_SFREQ if m in signals and signals[m].sfreq >= MIN_SFREQ[m]] + ["hr"]
    for modality in (m for m in (hearts[0], *list(_MEASURES)[1:]) if m in signals):
        own = replace(spans, poor=np.concatenate([spans.poor, unworn])) if modality in WRIST else spans
        found, usable, notes = _of_modality(signals[modality], modality, own, interpolate)
        findings.add(recording.name, notes)
        columns |= {name: np.where(usable >= LEAST_USABLE, values, np.nan) for name, values in found.items()}
        if modality == hearts[0]:
            columns |= {"heart_source": modality, "heart_usable": usable.round(3)}
        else:
            columns[f"{modality}_usable"] = usable.round(3)
    return rows[list(_ABOUT)].assign(**columns)


def _of_modality(
    signal: Signal, modality: str, spans: Spans, interpolate: bool
) -> tuple[Columns, np.ndarray, list[str]]:
    """Its measures, the usable share of each segment, and notes."""
    if signal.beats is not None:
        return *interval_measures(signal.beats, signal.duration, spans), []
    measure, unit = _MEASURES.get(modality, (None, None))
    screened, notes = quality.screened(signal, modality)
    repaired = repair(screened, modality, most_missing=1)
    is_assumed = bool(unit) and signal.unit == UNKNOWN and modality not in ("emg", "acc")  # those have no usual unit
    has_scale = unit in (None, signal.unit) or is_assumed
    if not has_scale:
        notes = [f"{modality} is in {signal.unit}, and its measures need {unit}, so they are empty"]
    elif is_assumed:
        notes = [*notes, f"{modality} states no unit, and is taken to be in {unit}"]
    if repaired.signal and has_scale:
        signal, poor = repaired.signal, np.concatenate([spans.poor, repaired.gaps])
    else:
        signal, poor = replace(signal, data=np.zeros_like(signal.data)), np.array([[-np.inf, np.inf]])
    spans, notes = replace(spans, poor=poor), notes or list(repaired.notes)
    if measure is None:
        columns, usable = heart_measures(signal, modality, spans, interpolate)
        if modality == "ecg" and not interpolate:
            notes += rounding_notes(columns["rmssd_ms"], signal.sfreq)
        return columns, usable, notes
    return measure(signal, spans), spans.usable(), notes
