"""The steps that bring one trial to a run's layout: repair, notch, resample, filter, clean, reference, baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from physiofuse.cleaning import artefacts
from physiofuse.preprocessing.layout import Format, Layout, pick_channels, shared_channels
from physiofuse.signals import filters, heart
from physiofuse.signals.channels import ELECTRICAL, MODALITIES, Modality
from physiofuse.signals.repair import repair
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import PhysiofuseError, first_line, listed
from physiofuse.support.settings import Settings


def formats_of(trial: Trial) -> Layout:
    """What a trial holds, as recorded."""
    return {
        modality: Format(channels=signal.channels, sfreq=signal.sfreq, unit=signal.unit, source=modality)
        for modality, signal in trial.signals.items()
    }


class UnusableTrial(PhysiofuseError):
    """A modality that the run needs has no live channel in this trial."""


@dataclass(frozen=True)
class Prepared:
    """A trial in the run's layout, and the `(n, 2)` periods in which its samples were made up."""

    trial: Trial
    gaps: np.ndarray


class Preprocess(Settings):
    """The `preprocess` keys of `conf/train.yaml`, which explains them."""

    sfreq: dict[Modality, PositiveFloat]
    bandpass_hz: dict[Modality, tuple[NonNegativeFloat | None, PositiveFloat | None] | None]
    notch_hz: PositiveFloat | None
    clean: Literal["default", "paper"] | None
    reference: Literal["average"] | None
    baseline: Literal["mean", "template"] | None
    heart_rate: Literal["replace", "add"] | None

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        for modality, band in self.bandpass_hz.items():
            if band and band[0] and band[1] and band[0] >= band[1]:
                raise ValueError(f"bandpass_hz.{modality}={list(band)} must give the lower edge first")
        return self

    def layout(self, recorded: Sequence[Layout], modalities: Sequence[str] | None) -> Layout:
        """The layout for trials with the `recorded` formats: shared channels, at the lowest rate among them."""
        common = [m for m in MODALITIES if sum(m in formats for formats in recorded) > len(recorded) / 2]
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
                have = [*common, "hr"] if pulse and pulse != "hr" else common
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

    def apply(self, trial: Trial, layout: Layout) -> Prepared:
        """Bring `trial` to `layout`. The result has no label, no ratings and only finite samples."""
        signals, gaps, notes = {}, [np.empty((0, 2))], []
        for modality, target in layout.items():
            try:
                signals[modality], bridged, found = self._condition(trial.signals, modality, target)
            except PhysiofuseError as error:
                raise type(error)(f"{trial.name}: {error}.") from None
            gaps.append(bridged)
            notes += found
            if self.baseline:
                try:
                    rest = self._condition(trial.baseline, modality, target)[0]
                except PhysiofuseError:
                    notes.append(f"{modality} has no usable baseline period, so none was subtracted")
                else:
                    signals[modality] = subtract_baseline(signals[modality], rest, self.baseline)
        return Prepared(Trial(signals, trial.subject, trial.id, notes=tuple(notes)), np.concatenate(gaps))

    def _condition(
        self, signals: Mapping[str, Signal], modality: str, target: Format
    ) -> tuple[Signal, np.ndarray, list[str]]:
        sources = (target.source, "hr", *heart.MIN_SFREQ) if modality == "hr" else (modality,)
        source = next((name for name in sources if name in signals), None)
        if source is None:
            needed = "ecg or bvp, for hr" if modality == "hr" else modality
            raise PhysiofuseError(
                f"it has no {needed}, only {listed(signals) or 'unrecognised channels'}. "
                "Add that recording, or name its channels"
            )
        signal = signals[source]
        repaired = repair(pick_channels(signal, target.channels, modality) if source == modality else signal, source)
        if repaired.signal is None:
            raise UnusableTrial(repaired.notes[0])
        data, sfreq, notes = repaired.signal.data, signal.sfreq, list(repaired.notes)

        if source != modality:
            if sfreq < heart.MIN_SFREQ[source]:
                raise PhysiofuseError(f"its {source} at {sfreq:g} Hz is too slow for hr. Set data.modalities")
            data, sfreq = heart.heart_rate(data, sfreq, source, target.sfreq), target.sfreq
            if np.isnan(data).any():
                raise UnusableTrial(f"no heartbeats were found in its {source}")
        elif signal.unit != target.unit:
            notes.append(f"{modality} is in {signal.unit}, where {target.unit} is expected; not converted")
        if self.notch_hz and modality in ELECTRICAL:
            data = filters.notch(data, sfreq, self.notch_hz)
        if sfreq < 0.99 * target.sfreq:
            notes.append(f"{modality} at {sfreq:g} Hz lacks the top of the spectrum expected at {target.sfreq:g} Hz")
        data = filters.resample(data, sfreq, target.sfreq)
        if band := self.bandpass_hz.get(modality):
            data = filters.bandpass(data, target.sfreq, *band)
        if self.clean and modality in artefacts.TARGETS:
            data = self._cleaned(Signal(data, target.sfreq, target.channels), signals)
        # Re-referencing one or two channels would erase or duplicate them.
        if modality == "eeg" and self.reference and len(data) >= 3:
            data = data - data.mean(axis=0)
        return Signal(data, target.sfreq, target.channels, target.unit), repaired.gaps, notes

    def _cleaned(self, signal: Signal, signals: Mapping[str, Signal]) -> np.ndarray:
        assert self.clean
        try:
            return artefacts.clean(signal, signals, method=self.clean).signal.data
        except PhysiofuseError as error:
            remedy = "Name a reference as in +data.channels.EXG1=eog, or set preprocess.clean=null"
            raise PhysiofuseError(f"{first_line(error)}. {remedy}") from None


def subtract_baseline(signal: Signal, rest: Signal, mode: str) -> Signal:
    """Subtract the baseline's mean level, or (`template`) its mean second from every second of the trial."""
    second = round(signal.sfreq)
    if mode == "mean" or not 0 < second <= rest.data.shape[1]:
        return replace(signal, data=signal.data - rest.data.mean(axis=1, keepdims=True))
    seconds = rest.data.shape[1] // second
    template = rest.data[:, : seconds * second].reshape(len(rest.data), seconds, second).mean(axis=1)
    return replace(signal, data=signal.data - template[:, np.arange(signal.data.shape[1]) % second])
