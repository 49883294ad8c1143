"""Parsing the rows below a header with pandas, a block at a time."""

import csv
import io
import os
import re
from collections import defaultdict, deque
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from physiofuse.io.body import Body
from physiofuse.io.header import MISSING, Header
from physiofuse.io.stream import Text
from physiofuse.io.text import clean, decimal_mark, is_comment, is_empty, to_number
from physiofuse.io.timestamps import names_a_zone, parse_times
from physiofuse.support.errors import first_line

_KEYED = re.compile(r'\s*"?[A-Za-z][A-Za-z ]*=')


def read_body(
    text: Text,
    header: Header,
    *,
    times: Collection[int] = (),
    words: Collection[int] = (),
    only: Collection[int] | None = None,
    keyed: bool = False,
) -> Body:
    """Columns are float32, but for `times`. Without those, a run of three or more empty rows is missing samples."""
    return _Reader(Body(text, header), times, words, only, keyed).read()


def _holds(block: bytes, sign: bytes) -> bool:
    """One byte is found far quicker than several, and a block of numbers lacks most."""
    return all(byte in block for byte in sorted(set(sign), reverse=True)[:3]) and sign in block


class _Hints(NamedTuple):
    """The cells beyond the headers, the columns of numbers, and whether all cells are such: it speeds pandas up."""

    spare: int = 0
    numeric: tuple[Any, ...] = ()
    is_whole: bool = False


class _Reader:
    def __init__(
        self, body: Body, times: Collection[int], words: Collection[int], only: Collection[int] | None, keyed: bool
    ) -> None:
        self.body, self.text, self.header = body, body.text, body.header
        self.times, self.words, self.only, self.is_keyed = times, words, only, keyed
        self.width = len(body.header.names)
        above = reversed(self.text.head[: body.header.first])
        self.titles = next((line for line in above if body.header.names[-1] and body.header.names[-1] in line), None)
        self.columns: dict[int, np.ndarray] = {}
        self.cells: dict[int, list[pd.Series]] = defaultdict(list)
        self.skipped: list[int] = []
        self.empty: list[int] = []
        self.bad: dict[int, int] = defaultdict(int)
        self.first_bad: dict[int, tuple[int, str]] = {}

    def read(self) -> Body:
        """A few blocks are parsed at once, as pandas lets go of the interpreter."""
        np.empty(30_000_000, np.uint8)  # once it has freed so much, glibc keeps the blocks' memory for the next ones
        threads, hints = min(4, os.cpu_count() or 1), _Hints()
        waiting: deque[tuple[np.ndarray, bytes, Future[Any]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for before, count, block in self.text.blocks(self.header.first):
                lines, block = self._rows_only(np.arange(before + 1, before + 1 + count), block)
                if len(lines):
                    waiting.append((lines, block, pool.submit(self._parse, lines, block, hints)))
                if len(waiting) > threads:
                    hints = self._add(*waiting.popleft())
            while waiting:
                self._add(*waiting.popleft())
        return self._finish()

    def _add(self, lines: np.ndarray, block: bytes, parsed: "Future[Any]") -> "_Hints":
        table, unfilled, hints = parsed.result()
        if len(unfilled):
            typed = block.decode().split("\n")
            blank = [row for row in unfilled if self.times or (self.width > 1 and not typed[row].strip(" \xa0"))]
            self.skipped += lines[blank].tolist()
            kept = np.delete(np.arange(len(lines)), blank)
            empty = [row for row in np.setdiff1d(unfilled, blank) if is_empty(typed[row])]
            self.empty += (self.body.count + np.searchsorted(kept, empty)).tolist()
            table, lines = table.iloc[kept], lines[kept]
        table.index = pd.RangeIndex(self.body.count, self.body.count + len(table))
        for place in table:
            if place in self.words:
                self.cells[place].append(table[place].dropna().astype("category"))
            self._store(place, self._numbers(place, table[place], lines), len(block))
        self.body.count += len(table)
        return hints

    def _rows_only(self, lines: np.ndarray, block: bytes) -> tuple[np.ndarray, bytes]:
        """The block without comments, repeated headers and a last row that was cut short, and its lines' numbers."""
        signs = [b"#", b"%", b"//"]
        if self.is_keyed:
            signs.append(b"=")
        if self.titles:
            signs.append(self.titles.encode())
        if not self.text.is_unterminated and not any(_holds(block, sign) for sign in signs):
            return lines, block
        typed = block.decode().split("\n")[:-1]
        aside = [row for row, line in enumerate(typed) if not line[:1].isdigit() and self._is_aside(line)]
        if (
            self.text.is_unterminated
            and len(typed) > 2
            and len(typed) - 1 not in aside
            and self.header.delimiter != " "
        ):
            *usual, last = (line.count(self.header.delimiter) for line in typed[-3:])
            if last < min(*usual, self.width - 1) and not is_empty(typed[-1]):
                aside.append(len(typed) - 1)
                self.text.notes.append("its last row is cut short, and was left out")
        self.skipped += lines[aside].tolist()
        self.body.keyed += [(int(lines[row]), typed[row]) for row in aside if _KEYED.match(typed[row])]
        for row in reversed(aside):
            del typed[row]
        return np.delete(lines, aside), ("\n".join(typed) + "\n").encode() if aside else block

    def _is_aside(self, line: str) -> bool:
        return line == self.titles or is_comment(line) or bool(self.is_keyed and _KEYED.match(line))

    def _parse(self, lines: np.ndarray, block: bytes, hints: "_Hints") -> tuple[pd.DataFrame, np.ndarray, "_Hints"]:
        """The block's table, its rows that hold nothing, and what it shows of the next block."""
        delimiter, width = self.header.delimiter, self.width + hints.spare
        widest = delimiter.join(["0" if hints.is_whole else "nan"] * width)  # as the first row, it sets the width
        try:
            table = pd.read_csv(
                io.BytesIO(f"{widest}\n".encode() + block),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                usecols=None if self.only is None else sorted(self.only),
                dtype=dict.fromkeys(hints.numeric, float) | dict.fromkeys(self.words, str),
                decimal="," if self.header.decimal_mark == "," and delimiter != "," else ".",
                skipinitialspace=b" " in block,
                skip_blank_lines=False,
                na_filter=not hints.is_whole,
                low_memory=False,
            ).iloc[1:]
        except (ValueError, OverflowError, csv.Error) as error:
            seen = re.search(r"saw (\d+)", str(error))
            if seen and width < int(seen[1]) < self.width + 1000:
                return self._parse(lines, block, _Hints(int(seen[1]) - self.width))
            if hints.numeric:
                return self._parse(lines, block, _Hints(hints.spare))
            raise self.text.error(f"it is not a table: {first_line(error)}. Check its quotes.") from None
        if len(table) != len(lines):
            raise self.text.error("it is not a table: a quotation mark swallows whole rows. Close or remove it.")
        if hints.is_whole:
            return table, np.empty(0, int), hints
        gaps, numeric = table.isna().to_numpy(), tuple(table.select_dtypes(float))
        beyond = table.columns.to_numpy() >= self.width
        overflowing = ~gaps[:, beyond].all(axis=1)
        if overflowing.any():
            raise self.text.error(
                f"there are more cells than the {self.width} headers. "
                "Name every column, and use semicolons or tabs between numbers that have decimal commas.",
                lines[overflowing.argmax()],
            )
        shown = _Hints(hints.spare, numeric, not gaps.any() and len(numeric) == table.shape[1])
        return table.loc[:, ~beyond], np.flatnonzero(gaps.all(axis=1)), shown

    def _numbers(self, place: int, column: pd.Series, lines: np.ndarray) -> np.ndarray:
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float)
        elif place in self.times and (seconds := parse_times(column)) is not None:
            values = seconds
            self.body.dated.add(place)
            if names_a_zone(str(column.iloc[0])):
                self.body.zoned.add(place)
        else:
            values = self._from_text(place, column, lines)
        return values

    def _store(self, place: int, values: np.ndarray, block_bytes: int) -> None:
        """Into room for as many rows as the file's size suggests. What is never written takes no memory."""
        first, known = self.body.count, self.columns.get(place, values[:0])
        if place not in self.columns or first + len(values) > len(known):
            expected = round(1.1 * len(values) * self.text.path.stat().st_size / block_bytes)
            self.columns[place] = np.empty(
                max(expected, 2 * first) + len(values), float if place in self.times else np.float32
            )
            self.columns[place][:first] = known[:first]
        with np.errstate(over="ignore"):
            self.columns[place][first : first + len(values)] = values

    def _from_text(self, place: int, column: pd.Series, lines: np.ndarray) -> np.ndarray:
        """Cell by cell, unless a sample shows that the column is all words."""
        codes, cells = pd.factorize(column)
        if len(cells) > 200 and self._cells(cells[:: len(cells) // 100])[1].all():
            values, bad = np.full(len(cells), np.nan), np.ones(len(cells), bool)
        else:
            values, bad = self._cells(cells)
        wrong = np.append(bad, False)[codes]
        if wrong.any():
            self.bad[place] += int(wrong.sum())
            self.first_bad.setdefault(place, (lines[wrong.argmax()], clean(str(column.iloc[int(wrong.argmax())]))))
        return np.append(values, np.nan)[codes]

    def _cells(self, typed: Any) -> tuple[np.ndarray, np.ndarray]:
        cells = [clean(str(cell)) for cell in typed]
        mark = decimal_mark(cells, self.header.delimiter)
        values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
        for number, cell in enumerate(cells):
            try:
                values[number] = np.nan if cell.lower() in MISSING else to_number(cell, mark)
            except ValueError:
                bad[number] = True
        return values, bad

    def _finish(self) -> Body:
        body = self.body
        body.skipped = np.sort(np.array(self.skipped, int))
        body.keyed = [
            (line - self.header.first - 1 - int(np.searchsorted(body.skipped, line)), each) for line, each in body.keyed
        ]
        body.words = {
            place: pd.concat(self.cells[place] or [pd.Series([], dtype=object)]).astype(object) for place in self.words
        }
        for place in range(self.width) if self.only is None else self.only:
            values = self.columns.pop(place, np.empty(0, np.float32))[: body.count]
            if self.bad[place] and (place in self.words or self.bad[place] > np.isfinite(values).sum()):
                continue
            if self.bad[place]:
                line, cell = self.first_bad[place]
                raise self.text.error(
                    f"{self.header.names[place]} is {cell[:40]!r}, which is not clearly a number. "
                    "Correct it, write NaN for a missing sample, or start the line with #.",
                    line,
                )
            body.numbers[place] = values
        runs = np.split(np.array(self.empty, int), np.flatnonzero(np.diff(self.empty) > 1) + 1)
        trailing = [runs.pop()] if self.empty and self.empty[-1] == body.count - 1 else []
        stray = [run for run in runs if 0 < len(run) <= 2]
        if stray:
            self.text.notes.append(
                f"passed over {sum(map(len, stray))} empty rows; write NaN where a sample is missing"
            )
        time = body.numbers.get(next(iter(self.times), -1), np.zeros(0))
        has_nothing = len(time) > 2 and all(np.isnan(values[0]) for values in body.numbers.values())
        if has_nothing and not any(0 in cells.index for cells in body.words.values()):  # as a row of dashes for units
            body, time = body.without(np.array([0])), time[1:]
        if len(time) > 2 and np.isnan(time[-1]) and not np.isnan(time[-2]):  # such as a row of totals
            self.text.notes.append(f"its last row, line {body.line(body.count - 1)}, has no time and was left out")
            return body.without(np.array([body.count - 1]))
        return body.without(np.concatenate([np.empty(0, int), *stray, *trailing]))
