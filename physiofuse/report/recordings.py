"""The figure of `physiofuse inspect`: each signal over time, with its gaps, poor periods and events."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from physiofuse.report.style import BLUE, GREEN, GREY, RED, styled
from physiofuse.signals import periods
from physiofuse.signals.quality import poor_periods
from physiofuse.signals.trial import Signal, Trial
from physiofuse.support.errors import shortened

_COLUMNS, _CHANNELS, _EVENT_ROWS = 1400, 8, 8


@styled
def plot_recordings(trials: Sequence[Trial]) -> Figure:
    """Draw each trial's signals over time, with gaps, poor periods and events."""
    heights = [_heights(trial) for trial in trials]
    sizes = [sum(each) + 0.7 for each in heights]
    figure = Figure((12, sum(sizes) + 0.3), layout="constrained")
    for part, trial, own in zip(
        figure.subfigures(len(trials), squeeze=False, height_ratios=sizes)[:, 0], trials, heights, strict=True
    ):
        axes = part.subplots(len(own), sharex=True, squeeze=False, height_ratios=own)[:, 0]
        end = max(signal.duration for signal in trial.signals.values())
        unit, seconds = ("h", 3600) if end > 14_400 else ("min", 60) if end > 600 else ("s", 1)
        for axis, (modality, signal) in zip(axes, trial.signals.items(), strict=False):
            _traces(axis, modality, signal, seconds)
            _shade(axis, np.concatenate([poor_periods(signal, modality), trial.bad_periods()]), end, seconds, RED)
            _shade(axis, periods.runs(np.isnan(signal.data).all(axis=0), signal.sfreq), end, seconds, GREY)
        if trial.events:
            _events(axes[-1], trial, end, seconds)
        axes[-1].set(xlim=(0, end / seconds), xlabel=f"time ({unit})")
        title = shortened(trial.name, 90)
        part.suptitle(f"{title} ({trial.device})" if trial.device else title)
    keys = [
        Patch(color=GREY, alpha=0.35, label="missing"),
        Patch(color=RED, alpha=0.35, label="poor: sensor off, no clear beats, or marked as bad"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure


def _heights(trial: Trial) -> list[float]:
    heights = [max(1.2, 0.4 + 0.33 * min(len(signal.channels), _CHANNELS)) for signal in trial.signals.values()]
    if trial.events:
        heights.append(0.4 + 0.17 * min(len({event.text for event in trial.events}), _EVENT_ROWS))
    return heights


def _traces(axis: Any, modality: str, signal: Signal, seconds: int) -> None:
    """The lowest and highest sample under each column of pixels, so that hours draw as fast as seconds."""
    rows = np.unique(np.linspace(0, len(signal.channels) - 1, _CHANNELS).round().astype(int))
    edges = np.arange(0, signal.data.shape[1], -(-signal.data.shape[1] // _COLUMNS))
    extremes = np.stack([[extreme.reduceat(signal.data[row], edges) for extreme in (np.fmin, np.fmax)] for row in rows])
    times, is_one = edges / signal.sfreq / seconds, len(rows) == 1
    known = [each[np.isfinite(each)] if np.isfinite(each).any() else np.zeros(1) for each in extremes]
    spacing = float(np.median([np.ptp(np.quantile(each, [0.01, 0.99])) for each in known])) * 1.2 or 1.0
    for place, (values, finite) in enumerate(zip(extremes, known, strict=True)):
        low, high = (
            values if is_one else (values - np.median(finite)).clip(-1.5 * spacing, 1.5 * spacing) - place * spacing
        )
        axis.plot(times.repeat(2), np.stack([low, high], axis=1).ravel(), BLUE, lw=0.6)
    about = f"{modality}, {signal.sfreq:.6g} Hz, {signal.unit}"
    if is_one:
        axis.set_title(f"{about}: {shortened(signal.channels[0], 40)}", loc="left")
        return
    axis.set_yticks(-spacing * np.arange(len(rows)), [shortened(signal.channels[row], 18) for row in rows])
    some = f"{len(rows)} of {len(signal.channels)} channels, " * (len(rows) < len(signal.channels))
    axis.set_title(f"{about}: {some}rows {spacing:.3g} apart", loc="left")


def _shade(axis: Any, spans: np.ndarray, end: float, seconds: int, colour: str) -> None:
    """Each at least a pixel wide."""
    marked = np.zeros(_COLUMNS + 2, int)
    first, last = (spans * _COLUMNS / end).clip(0, _COLUMNS).astype(int).T
    np.add.at(marked, first, 1)
    np.add.at(marked, last + 1, -1)
    merged = periods.runs(marked.cumsum() > 0, _COLUMNS * seconds / end)
    bars = [(start, stop - start) for start, stop in merged.tolist()]
    axis.broken_barh(bars, (0, 1), transform=axis.get_xaxis_transform(), color=colour, alpha=0.35, lw=0)


def _events(axis: Any, trial: Trial, end: float, seconds: int) -> None:
    counts = Counter(event.text for event in trial.events)
    names = [text for text, _ in counts.most_common(_EVENT_ROWS if len(counts) <= _EVENT_ROWS else _EVENT_ROWS - 1)]
    for row, name in enumerate([*names, *[None] * (len(counts) > len(names))]):
        own = [event for event in trial.events if event.text == name or (name is None and event.text not in names)]
        bars = [(event.onset / seconds, max(event.duration, end / 800) / seconds) for event in own]
        axis.broken_barh(bars, (row - 0.4, 0.8), color=GREEN, lw=0, alpha=0.55)
        axis.vlines([onset for onset, _ in bars], row - 0.4, row + 0.4, GREEN, lw=1.2)
    labels = [shortened(name, 22) for name in names] + [f"{len(counts) - len(names)} others"] * (
        len(counts) > len(names)
    )
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(len(labels) - 0.5, -0.5)
    axis.set_title(f"events: {counts.total()}", loc="left")
