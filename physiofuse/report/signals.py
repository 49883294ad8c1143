"""The figures of `physiofuse clean` and `physiofuse changes`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal

from physiofuse.recurrence.changes import Change, ChangeDetector
from physiofuse.report.style import BLUE, COLOURS, GREEN, GREY, RED, grid, styled
from physiofuse.signals.filters import bandpass
from physiofuse.signals.trial import Signal

_CHANNELS = 4


@styled
def plot_cleaning(pairs: Sequence[tuple[str, Signal, Signal]]) -> Figure:
    """For each (modality, before, after): the channels and period that changed most, and the mean spectrum."""
    figure, axes = grid(len(pairs), 2, 11, 4 * len(pairs), width_ratios=[3, 1])
    for (traces, spectrum), (modality, before, after) in zip(axes, pairs, strict=True):
        # Drift and mains would hide the rest, so the EEG is drawn without them.
        band = (0.5, 40) if modality == "eeg" else (None, None)
        old, new = (bandpass(np.nan_to_num(s.data - _level(before)), s.sfreq, *band) for s in (before, after))
        note = ", drawn at 0.5-40 Hz" if any(band) else ""
        change = (old - new) ** 2
        rows = np.sort(np.argsort(change.sum(axis=1))[-_CHANNELS:])
        width = min(old.shape[1], round((15 if modality == "eeg" else 90) * before.sfreq))
        first = np.clip(
            ndimage.uniform_filter1d(change.sum(axis=0), width).argmax() - width // 2, 0, len(old.T) - width
        )
        shown = np.arange(first, first + width)
        spacing = 1.1 * np.ptp(old[rows][:, shown], axis=1).max() or 1
        for place, row in enumerate(rows):
            level = np.median(old[row, shown]) + place * spacing
            traces.plot(shown / before.sfreq, old[row, shown] - level, RED, lw=0.7, label="before")
            traces.plot(shown / before.sfreq, new[row, shown] - level, BLUE, lw=0.7, label="after")
        traces.set_yticks(-spacing * np.arange(len(rows)), [before.channels[row] for row in rows])
        traces.set(
            xlabel="time (s)",
            title=f"{modality}: where most was removed{note} (rows {spacing:.4g} {before.unit} apart)",
        )
        for data, colour, label in ((old, RED, "before"), (new, BLUE, "after")):
            hz, power = signal.welch(data, before.sfreq, nperseg=width // 3)
            keep = (hz > 0) & (hz <= 45)
            spectrum.plot(hz[keep], 10 * np.log10(power.mean(axis=0)[keep] + 1e-30), colour, label=label)
        spectrum.set(xlabel="frequency (Hz)", ylabel="power (dB)", title="mean spectrum")
        spectrum.legend()
    return figure


def _level(recorded: Signal) -> np.ndarray:
    return np.ma.masked_invalid(recorded.data).mean(axis=1, keepdims=True).filled(0)


@styled
def plot_changes(detector: ChangeDetector, changes: Sequence[Change], marks: np.ndarray) -> Figure:
    """The recurrence plot of what raised the first alarm, over the statistics and the `(n, 2)` stimulus marks."""
    figure, axes = grid(2, 1, 8, 9.5, height_ratios=[3, 1], sharex=True)
    plot, statistic = axes[:, 0]
    start, end = detector.start_s, detector.start_s + len(detector.states)
    calibrated = end - len(detector.statistics)
    shown = changes[0].modality if changes else detector.names[-1]
    recurrences = detector.recurrence_plot(stride=1 + len(detector.states) // 1500, modality=shown)
    plot.imshow(recurrences, "Greys", vmin=0, vmax=1.3, origin="lower", extent=(start, end, start, end), aspect="auto")
    plot.set(ylabel="time (s)", title=f"Recurrence plot ({shown}): dark where two seconds are alike")
    statistic.axvspan(start, calibrated, color=GREY, alpha=0.15, lw=0, label="calibration")
    times = calibrated + 1 + np.arange(len(detector.statistics))
    for number, (name, values) in enumerate(zip(detector.names, np.transpose(detector.statistics), strict=False)):
        if name == "joint":
            statistic.plot(times, values, "k", lw=1, label=name)
        else:  # the colours repeat after four
            statistic.plot(times, values, COLOURS[(0, 1, 3, 4)[number % 4]], ls="-" if number < 4 else "-.", label=name)
    statistic.axhline(1, color=GREY, ls=":", label="threshold")
    for number, (onset, offset) in enumerate(marks):
        statistic.axvspan(onset, offset, color=GREEN, alpha=0.3, label=None if number else "stimulus")
    for number, change in enumerate(changes):
        for axis in (plot, statistic):
            axis.axvline(change.time, color=RED, label=None if number else "alarm")
        statistic.axvline(change.onset, color=RED, ls="--", lw=1, label=None if number else "estimated onset")
    statistic.set(xlabel="time (s)", ylabel="statistic / threshold", xlim=(start, end), ylim=(0, 1.1))
    figure.legend(*statistic.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


@styled
def plot_channel_recurrences(detector: ChangeDetector, channels: Sequence[tuple[str, str]]) -> Figure:
    """A recurrence plot for each (modality, channel). The dashed lines mark the end of the calibration."""
    columns = min(len(channels), 4)
    rows = -(-len(channels) // columns)
    figure, axes = grid(rows, columns, 0.4 + 2.8 * columns, 0.5 + 2.9 * rows)
    start, end = detector.start_s, detector.start_s + len(detector.states)
    calibrated = end - len(detector.statistics)
    for axis in axes.flat[len(channels) :]:
        axis.remove()
    for axis, (modality, channel) in zip(axes.flat, channels, strict=False):
        recurrences = detector.channel_recurrence_plot(modality, channel, stride=1 + len(detector.states) // 600)
        axis.imshow(recurrences, "Greys", vmin=0, vmax=1.3, origin="lower", extent=(start, end, start, end))
        axis.axvline(calibrated, color=RED, ls="--", lw=1)
        axis.axhline(calibrated, color=RED, ls="--", lw=1)
        axis.set(title=f"{modality} {channel}", xlabel="time (s)", ylabel="time (s)")
    figure.suptitle("Dark where two seconds are alike")
    return figure
