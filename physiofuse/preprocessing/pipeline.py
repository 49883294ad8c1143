"""The steps that bring one trial to a run's layout: repair, notch, resample, filter, clean, reference, baseline."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from physiofuse.preprocessing.layout import Format, Layout, pick_channels, shared_channels, stand_in
from physiofuse.signals import filters, heart, periods, quality
from physiofuse.signals.channels import ELECTRICAL, MODALITIES, Modality, in_order
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal, Trial
from physiofuse.signals.units import COUNTS
from physiofuse.signals.wearing import WRIST, off_body
from physiofuse.support.errors import PhysiofuseError, listed, span_of
from physiofuse.support.settings import Settings


def formats_of(trial: Trial) -> Layout:
    """What a trial holds, as recorded."""
    return {
        modality: Format(channels=signal.channels, sfreq=signal.sfreq, unit=signal.unit, source=modality)
        for modality, signal in trial.signals.items()
    }


class UnusableTrial(PhysiofuseError):
    """A modality that the run needs has no live channel in this trial."""


class AbsentModality(PhysiofuseError):
    """A modality that the run needs was not recorded in this trial."""


@dataclass(frozen=True)
class Prepared:
    """A trial in the run's layout.

    `gaps` are the `(n, 2)` periods that give no example, as their samples were made up. `missing` are those to
    mask, by modality: their samples are finite, but mean nothing.
    """

    trial: Trial
    gaps: np.ndarray
    missing: Mapping[str, np.ndarray]


class _Conditioned(NamedTuple):
    signal: Signal
    unrecorded: np.ndarray
    poor: np.ndarray
    notes: list[str]
    recorded: Signal
    """The repaired signal at its own rate, with its file's channel names."""


class Preprocess(Settings):
    """The `preprocess` keys of `conf/train.yaml`, which explains them."""

    sfreq: dict[Modality, PositiveFloat]
    bandpass_hz: dict[Modality, tuple[NonNegativeFloat | None, PositiveFloat | None] | None]
    notch_hz: PositiveFloat | None
    clean: Literal["default", "paper"] | None
    reference: Literal["average"] | None
    baseline: Literal["mean", "template"] | None
    heart_rate: Literal["replace", "add"] | None
    mask_bad: bool
    context: Literal["recording", "trial", "example", "live"]

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        for modality, band in self.bandpass_hz.items():
            if band and band[0] and band[1] and band[0] >= band[1]:
                raise ValueError(f"bandpass_hz.{modality}={list(band)} must give the lower edge first")
        return self

    def layout(self, recorded: Sequence[Layout], modalities: Sequence[str] | None, masks: bool = False) -> Layout:
        """The layout for trials with the `recorded` formats: shared channels, at the lowest rate among them.

        Unless they are named, its modalities are those that most trials have, or with `masks` any.
        """
        least = 0 if masks else len(recorded) / 2
        common = [m for m in MODALITIES if sum(m in formats for formats in recorded) > least]
        pulse = next((m for m in ("hr", *heart.MIN_SFREQ) if m in common), None)
        if modalities is None:
            modalities = common
            if self.heart_rate and pulse and pulse != "hr":
                modalities = [m for m in common if self.heart_rate == "add" or m not in heart.MIN_SFREQ] + ["hr"]
        if not modalities:
            raise PhysiofuseError("The recordings share no recognised modality. See `physiofuse inspect`.")

        layout = {}
        for modality in modalities:
            source = pulse if modality == "hr" else modality
            found = [formats[source] for formats in recorded if source in formats]
            if source is None or not found:
                derived = ["hr"] if pulse else []
                have = in_order([*(m for formats in recorded for m in formats), *derived])
                raise PhysiofuseError(
                    f"data.modalities asks for {modality}, which the recordings lack. Choose from: {listed(have)}."
                )
            if source != modality:
                layout["hr"] = Format(channels=("HR",), sfreq=self.sfreq.get("hr", 4), unit="bpm", source=source)
                continue
            channels = shared_channels((entry.channels for entry in found), modality)
            if not channels:
                raise PhysiofuseError(
                    f"No {modality} channel has the same name in most recordings: one has "
                    f"{listed(found[0].channels, 4)} and another {listed(found[-1].channels, 4)}. Rename them."
                )
            sfreq = min(self.sfreq.get(modality, np.inf), *(entry.sfreq for entry in found))
            low = (self.bandpass_hz.get(modality) or (None, None))[0]
            if low and low >= 0.49 * sfreq:
                raise PhysiofuseError(
                    f"{modality} at {sfreq:g} Hz holds nothing above {low:g} Hz. "
                    f"Lower preprocess.bandpass_hz.{modality}, or set it to null."
                )
            layout[modality] = Format(channels=channels, sfreq=sfreq, unit=found[0].unit, source=source)
        return layout

    def apply(self, trial: Trial, layout: Layout, masks: bool = False, *, note_beats: bool = True) -> Prepared:
        """Bring `trial` to `layout`. The result has no label, no ratings and only finite samples.

        With `masks`, a modality may be absent, dead or broken off, as long as another is not.
        `note_beats` adds a note on each ECG or pulse that lacks clear beats, which costs a search for them.
        """
        if self.mask_bad:
            trial = replace(
                trial, signals=_without_bad(trial), baseline=_without_bad(trial.rest()) if self.baseline else {}
            )
        found: dict[str, _Conditioned] = {}
        notes, errors = [], []
        for modality, target in layout.items():
            try:
                found[modality] = self._against_baseline(trial, modality, target, masks)
                notes += found[modality].notes
                if note_beats and target.source == modality:
                    notes += quality.beat_notes(found[modality].recorded, modality)
            except PhysiofuseError as error:
                errors.append(error.about(trial.name))
                if not (masks and isinstance(error, AbsentModality | UnusableTrial)):
                    raise errors[-1] from None
                notes.append(f"{modality} is masked, as {error.cause}")
        if not found:
            of_recorded = [error for error in errors if not isinstance(error, AbsentModality)]
            raise (of_recorded or errors)[0]
        duration = min(each.signal.duration for each in found.values())
        if masks and len(
            unworn := off_body({m: trial.signals[m] for m in WRIST if m in layout and m in trial.signals})
        ):
            notes.append(f"the band is not worn for {span_of(np.diff(unworn).sum())}: no sensor on it shows a body")
            for modality in set(WRIST) & set(found):
                found[modality] = found[modality]._replace(poor=np.concatenate([found[modality].poor, unworn]))
        for modality, target in layout.items():
            if modality not in found:
                zeros = np.zeros((len(target.channels), math.ceil(duration * target.sfreq)))
                signal = Signal(zeros, target.sfreq, target.channels, target.unit)
                found[modality] = _Conditioned(signal, np.array([[0, duration]]), periods.NONE, [], signal)
        unrecorded = [each.unrecorded for each in found.values()]
        return Prepared(
            Trial({m: found[m].signal for m in layout}, trial.subject, trial.id, notes=tuple(notes)),
            periods.shared(unrecorded if masks else [np.concatenate(unrecorded)]),
            {m: np.concatenate([each.poor, each.unrecorded]) if masks else each.poor for m, each in found.items()},
        )

    def _against_baseline(self, trial: Trial, modality: str, target: Format, masks: bool) -> _Conditioned:
        found = self._condition(trial.signals, modality, target, masks)
        if self.baseline:
            with suppress(PhysiofuseError):
                rest = self._condition(trial.baseline, modality, target, masks)
                if np.diff(rest.poor).sum() < rest.signal.duration / 2:
                    return found._replace(signal=subtract_baseline(found.signal, rest.signal, self.baseline))
            found.notes.append(f"{modality} has no usable baseline period, so none was subtracted")
        return found

    def _condition(self, signals: Mapping[str, Signal], modality: str, target: Format, masks: bool) -> _Conditioned:
        sources = (target.source, "hr", *heart.MIN_SFREQ) if modality == "hr" else (modality,)
        source = next((name for name in sources if name in signals), None)
        if source is None:
            needed = "ecg or bvp, for hr" if modality == "hr" else modality
            raise AbsentModality(
                f"it has no {needed}, only {listed(signals) or 'unrecognised channels'}",
                remedy="Add that recording, or name its channels",
            )
        if modality == "eda" and {signals[source].unit, target.unit} == {"uS", COUNTS}:
            raise UnusableTrial(
                f"its eda is in {signals[source].unit}, and no scale to {target.unit} is known",
                remedy="Convert it",
            )
        signal, choice = stand_in(signals[source], target.channels, modality)
        if source == modality and not (len(signal.channels) == len(target.channels) == 1 and modality != "eeg"):
            signal = pick_channels(signal, target.channels, modality)  # a lone channel keeps its name for the notes
        signal, notes = quality.screened(signal, source) if masks else (signal, [])
        repaired = repair(signal, source, most_missing=1 if masks else 0.5)
        if repaired.signal is None:
            raise UnusableTrial(notes[0] if notes else repaired.notes[0])
        data, sfreq, notes, poor = repaired.signal.data, signal.sfreq, notes or list(repaired.notes), periods.NONE
        notes += choice

        if source != modality:
            if sfreq < heart.MIN_SFREQ[source]:
                raise PhysiofuseError(f"its {source} at {sfreq:g} Hz is too slow for hr", remedy="Set data.modalities")
            beats, sfreq = heart.beats_of(data, sfreq, source), target.sfreq
            data = np.nan_to_num(beats.rate(np.arange(np.ceil(signal.duration * sfreq - 1e-6)) / sfreq))[None]
            notes, poor = notes + beats.notes(source, signal.channels), beats.poor
        elif signal.unit != target.unit:
            notes.append(f"{modality} is in {signal.unit}, where {target.unit} is expected; not converted")
        if self.notch_hz and modality in ELECTRICAL:
            data = filters.notch(data, sfreq, self.notch_hz)
        if sfreq < 0.99 * target.sfreq:
            notes.append(f"{modality} at {sfreq:g} Hz lacks the top of the spectrum expected at {target.sfreq:g} Hz")
        data = filters.resample(data, sfreq, target.sfreq)
        band = self.bandpass_hz.get(modality)
        if band:
            data = filters.bandpass(data, target.sfreq, *band)
        if self.clean:
            data = self._cleaned(data, modality, target, signals)
        # Re-referencing one or two channels would erase or duplicate them.
        if modality == "eeg" and self.reference and len(data) >= 3:
            data = data - data.mean(axis=0)
        signal = Signal(data, target.sfreq, target.channels, signal.unit if source == modality else target.unit)
        return _Conditioned(signal, repaired.gaps, poor, notes, repaired.signal)

    def _cleaned(self, data: np.ndarray, modality: str, target: Format, signals: Mapping[str, Signal]) -> np.ndarray:
        from physiofuse.cleaning import artefacts  # numba is slow to import

        if not self.clean or modality not in artefacts.TARGETS:
            return data
        signal = Signal(data, target.sfreq, target.channels)
        try:
            return artefacts.clean(signal, signals, method=self.clean).signal.data
        except PhysiofuseError as error:
            remedy = "Name a reference as in +data.channels.EXG1=eog, or set preprocess.clean=null"
            raise PhysiofuseError(error.cause, remedy=remedy) from None


def _without_bad(trial: Trial) -> Mapping[str, Signal]:
    bad = trial.bad_periods()
    return (
        {modality: _without(signal, bad) for modality, signal in trial.signals.items()} if len(bad) else trial.signals
    )


def _without(signal: Signal, spans: np.ndarray) -> Signal:
    times = (np.arange(signal.data.shape[1]) + 0.5) / signal.sfreq
    return replace(signal, data=np.where(periods.within(times, spans), np.nan, signal.data))


def subtract_baseline(signal: Signal, rest: Signal, mode: str) -> Signal:
    """Subtract the baseline's mean level, or (`template`) its mean second from every second of the trial."""
    second = round(signal.sfreq)
    if mode == "mean" or not 0 < second <= rest.data.shape[1]:
        return replace(signal, data=signal.data - rest.data.mean(axis=1, keepdims=True))
    seconds = rest.data.shape[1] // second
    template = rest.data[:, : seconds * second].reshape(len(rest.data), seconds, second).mean(axis=1)
    return replace(signal, data=signal.data - template[:, np.arange(signal.data.shape[1]) % second])
