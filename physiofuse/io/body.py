"""The rows below a header, as a column of numbers each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from physiofuse.io.clock import Clock, UnusableTimes, read_clock
from physiofuse.io.header import Header
from physiofuse.io.limits import check_samples
from physiofuse.io.stream import Text
from physiofuse.io.text import clean
from physiofuse.io.timestamps import since_1970, unwrap
from physiofuse.signals.contents import Event


@dataclass
class Body:
    """`numbers` has the columns that hold numbers, by place, and `words` the filled cells of those asked for, by row.

    `dated` are the columns that held dates or times of day, now seconds, and `zoned` the ones of them that named a
    time zone. `keyed` are the `Key=` lines between the rows, each with the row that follows it. `skipped` are the lines
    that are no rows.
    """

    text: Text
    header: Header
    count: int = 0
    numbers: dict[int, np.ndarray] = field(default_factory=dict)
    words: dict[int, pd.Series] = field(default_factory=dict)
    dated: set[int] = field(default_factory=set)
    zoned: set[int] = field(default_factory=set)
    keyed: list[tuple[int, str]] = field(default_factory=list)
    skipped: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def line(self, row: Any) -> Any:
        """The line number of a row, or of each."""
        line = self.header.first + 1 + row
        return line + np.searchsorted(self.skipped - np.arange(len(self.skipped)), line, "right")

    def column(self, place: int) -> np.ndarray:
        """The numbers in the column at `place`. Raises if it holds text."""
        if place not in self.numbers:
            raise self.text.error(
                f"{self.header.names[place]} holds text where its samples should be. Export it again."
            )
        return self.numbers[place]

    def without(self, rows: np.ndarray) -> "Body":
        """`rows` are sorted."""
        if not len(rows):
            return self
        words = {place: cells[~cells.index.isin(rows)] for place, cells in self.words.items()}
        return replace(
            self,
            count=self.count - len(rows),
            numbers={place: np.delete(values, rows) for place, values in self.numbers.items()},
            words={
                place: cells.set_axis(cells.index - np.searchsorted(rows, cells.index))
                for place, cells in words.items()
            },
            keyed=[(row - int(np.searchsorted(rows, row)), line) for row, line in self.keyed],
            skipped=np.union1d(self.skipped, self.line(rows)),
        )

    def where_filled(self, places: Sequence[int]) -> "Body":
        """The rows in which any of these columns has a number."""
        return self.without(np.flatnonzero(~np.any([np.isfinite(self.column(place)) for place in places], axis=0)))

    def times(self, place: int) -> np.ndarray:
        """A time column, with a few empty cells filled in from their neighbours."""
        times, name = (
            self.numbers[place] if place in self.numbers else np.full(self.count, np.nan),
            self.header.names[place],
        )
        if self.count < 2:
            raise self.text.error("it has fewer than two samples", remedy="Check that it is the right file")
        if not np.isfinite(times.sum()) and len(lost := np.flatnonzero(~np.isfinite(times))):
            if len(lost) > max(1, self.count / 10) or self.count < 3:
                raise self.text.error(f"{name} is missing or is no time.", self.line(lost[0]))
            known = np.flatnonzero(np.isfinite(times))
            step = np.median(np.diff(times[known]) / np.diff(known))
            times[lost] = np.interp(lost, known, times[known]) + step * (lost - lost.clip(known[0], known[-1]))
        if place in self.dated and times[0] < 86400:
            unwrap(times)
        return times

    def clock(self, place: int, unit_s: float, **options: Any) -> Clock:
        """The rate and each row's sample, from a time column. The options are those of `read_clock`."""
        times, name = self.times(place), self.header.names[place]
        seconds = times if place in self.dated or unit_s == 1 else (times - times[0]) * unit_s
        try:
            clock = read_clock(seconds, **options)
        except UnusableTimes as error:
            remedy = "If a spreadsheet has rounded it, use the file as it was exported"
            if "pace" in str(error):
                remedy = "Split the file into parts of one rate each"
            raise self.text.error(f"{name} {error}", self.line(error.row), remedy) from None
        check_samples(self.text.path, clock.length * max(1, len(self.numbers)))
        if place in self.dated:
            return replace(clock, start=float(times[0]), has_zone=place in self.zoned)
        start, has_zone = since_1970(float(times[0]), unit_s)
        return replace(clock, start=start, has_zone=has_zone)

    def stretches(self, place: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The first rows, last rows and texts of the stretches in which a column of `words` holds one text."""
        rows = self.words[place].index.to_numpy()
        numbers, typed = pd.factorize(self.words[place])
        texts = np.array([_code(cell) for cell in typed], object)[numbers]
        firsts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | (texts != np.roll(texts, 1)))
        return rows[firsts], rows[np.roll(firsts, -1) - 1], texts[firsts].tolist()

    def marks(self, place: int, clock: Clock) -> list[Event]:
        """An event for each stretch of rows with the same text. Stretches of 0 or -1 are none."""
        most = max(1000, self.count / 4)  # a column that changes more often is a measure of its own
        if self.words[place].nunique() > most:
            return []
        firsts, lasts, texts = self.stretches(place)
        if len(firsts) > most:
            return []
        starts, ends = clock.seconds(firsts), clock.seconds(lasts) + 1 / clock.sfreq
        found = map(Event, starts.tolist(), (ends - starts).round(9).tolist(), texts)
        return [event for event in found if event.text not in ("", "0", "-1")]


def _code(cell: str) -> str:
    """`2.0` and `2.000e+00` are the code 2."""
    cell = clean(cell)
    if re.fullmatch(r"-?\d[.,]\d+[eE][+-]\d\d", cell):
        return f"{float(cell.replace(',', '.')):.12g}"
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)
