"""Trials from the events of a recording, and from its epochs."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import field_validator

from physiofuse.datasets.base import Skipped
from physiofuse.datasets.ratings import Rated
from physiofuse.signals.contents import Event
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError, listed

_SHORTEST_S = 0.2  # a shorter event is a trigger's pulse


class Evented(Rated):
    """A data set whose recordings may mark their own trials. `conf/events.yaml` explains the settings."""

    events: dict[str, str] | None
    event_period: tuple[float, float] | None
    baseline_event: str | None

    @field_validator("event_period")
    @classmethod
    def _rising(cls, period: tuple[float, float] | None) -> tuple[float, float] | None:
        if period and period[0] >= period[1]:
            raise ValueError("it should be a start and a later stop, in seconds from the onset, such as [0,4]")
        return period

    @field_validator("events", mode="before")
    @classmethod
    def _as_text(cls, events: Any) -> Any:
        if events is None:
            return None
        if not isinstance(events, Mapping):
            raise ValueError("it should give each event a label, as in {T1:left,T2:right}")
        return {
            str(name): str(label).lower() if isinstance(label, bool) else label for name, label in events.items()
        } or None


class Period(NamedTuple):
    """`place` is where it began in the recording as that was made, which an epoch's `start` is not."""

    start: float
    duration: float
    label: str | None
    place: float


class Cutter:
    """Takes recordings apart, and knows at the end which names of `events` matched nothing."""

    def __init__(
        self,
        events: Mapping[str, str] | None = None,
        period: tuple[float, float] | None = None,
        baseline: str | None = None,
    ) -> None:
        self.events, self.period, self.baseline = events, period, baseline
        self.found: Counter[str] = Counter()

    @classmethod
    def of(cls, dataset: Evented) -> "Cutter":
        return cls(dataset.events, dataset.event_period, dataset.baseline_event)

    def trials(
        self, whole: Trial, labels: Sequence[str | None] | None = None, zero: float = 0.0
    ) -> Iterator[Trial | Skipped]:
        """`whole` itself, unless it has epochs, or `events` or `labels` (one for each event) ask for its events.

        A trial's id gives its start in seconds from `zero`.
        """
        self.found.update(event.text for event in whole.events)
        if not (self.events or whole.epoch_onsets or labels is not None):
            yield replace(whole, **_Baselines(whole, self._is_baseline).before(0))
            return
        if self.period and whole.epoch_onsets:
            raise PhysiofuseError(
                f"{whole.name} is cut into epochs already. Crop those, and set data.event_period=null."
            )
        periods = sorted(set(self._periods(whole, labels)), key=lambda period: period.place)
        if not periods:
            yield Skipped(whole.name, "none of its events is a trial")
        whole, is_epoched = self._without_classes_named_bad(whole), bool(whole.epoch_onsets)
        baselines = _Baselines(whole, self._is_baseline)
        block, reach, slack = "", -float("inf"), max([0.05, *(1 / s.sfreq for s in whole.signals.values())])
        for number, (start, duration, label, place) in enumerate(periods):
            if whole.epoch_onsets:
                name = f"{whole.id}#{number + 1}"
            else:
                name = whole.id if start == zero else f"{whole.id}@{round(start - zero, 6):.9g}"
            if number and start == periods[number - 1].start:
                raise PhysiofuseError(
                    f"{whole.name} has two different events at {start:g} s that are trials. Name one in data.events."
                )
            if start < -1e-6 or start + duration > whole.duration + slack:
                yield Skipped(replace(whole, id=name).name, "its period reaches beyond the recording")
                continue
            block, reach = block if place < reach - 1e-3 else name, max(reach, place + duration)
            about: Any = {"id": name, "label": label, "block": block, **baselines.before(start)}
            take = whole.crop if is_epoched else whole.cut  # what lies beside an epoch did not come before or after it
            yield replace(take(max(start, 0), duration), **about, onset=whole.onset + place)

    def finish(self) -> None:
        asked = [*(self.events or ()), *filter(None, [self.baseline])]
        unmatched = [name for name in asked if not any(_is_called(text, name) for text in self.found)]
        if unmatched:
            found = listed((f"{text!r} ({count})" for text, count in self.found.most_common()), 20) or "none"
            raise PhysiofuseError(
                f"No event is named {listed(map(repr, unmatched))}. The events found are: {found}. "
                "Correct data.events or data.baseline_event."
            )

    def _periods(self, whole: Trial, labels: Sequence[str | None] | None) -> Iterator[Period]:
        for number, event in enumerate(whole.events[: len(whole.epoch_onsets) or None]):
            named = self._label(event.text)
            if (self.events and named is None) or self._is_baseline(event):
                continue
            if event.is_bad and not (self.events or whole.epoch_onsets):
                continue
            label = labels[number] if labels is not None else named or whole.label or event.text
            if label is None:
                continue
            if whole.epoch_onsets:
                yield Period(event.onset, event.duration, label, whole.epoch_onsets[number])
                continue
            if not self.period and event.duration < _SHORTEST_S:
                raise PhysiofuseError(
                    f"{whole.name}: the event {event.text!r} at {event.onset:g} s lasts {event.duration:g} s. "
                    "Say how long its trial is, in seconds from the onset, as in 'data.event_period=[0,4]'."
                )
            first, stop = self.period or (0, event.duration)
            start = round(event.onset + first, 6)
            yield Period(start, round(stop - first, 6), label, start)

    def _without_classes_named_bad(self, whole: Trial) -> Trial:
        """An epoch's name, or one that `events` gives a label, marks no bad period."""
        count = len(whole.epoch_onsets)
        kept = [e for n, e in enumerate(whole.events) if not e.is_bad or (n >= count and self._label(e.text) is None)]
        notes = (note for note in whole.notes if "annotated as bad" not in note or any(e.is_bad for e in kept))
        return replace(whole, events=tuple(kept), notes=tuple(notes))

    def _label(self, text: str) -> str | None:
        events = self.events or {}
        return events.get(text) or next((label for name, label in events.items() if _is_called(text, name)), None)

    def _is_baseline(self, event: Event) -> bool:
        return self.baseline is not None and _is_called(event.text, self.baseline)


class _Baselines:
    """The resting periods that a recording's events mark. One without a duration lasts until the next event."""

    def __init__(self, whole: Trial, is_baseline: Callable[[Event], bool]) -> None:
        self.whole, self.periods = whole, list[tuple[float, float]]()
        marks = sorted(filter(is_baseline, whole.events))
        onsets = [*sorted(event.onset for event in whole.events if not event.is_bad), whole.duration] if marks else []
        for mark in marks:
            following = onsets[bisect_right(onsets, mark.onset + _SHORTEST_S, hi=len(onsets) - 1)]
            stop = mark.onset + mark.duration if mark.duration >= _SHORTEST_S else following
            if stop > 0:
                self.periods.append((max(mark.onset, 0), stop))
        self.was_not_recorded = bool(marks) and not self.periods

    def before(self, start: float) -> dict[str, Any]:
        """The fields that a trial takes from the last rest that began by `start`, or else from the first."""
        if self.was_not_recorded:
            return {"notes": (*self.whole.notes, "its baseline ended before the recording began, so it has none")}
        if not self.periods:
            return {}
        onset, stop = self.periods[max(0, bisect_right(self.periods, start, key=lambda period: period[0]) - 1)]
        rest = self.whole.crop(onset, stop - onset)
        return {"baseline": rest.signals, "baseline_events": rest.events}


def _is_called(text: str, name: str) -> bool:
    """BrainVision's `Stimulus/S  1` also goes by `S1` and by `1`."""
    last = text.rpartition("/")[2]
    return name == text or name.replace(" ", "") in (
        last.replace(" ", ""),
        re.sub(r"^S +(?=\d+$)|^S(?=\d{3}$)", "", last),
    )
