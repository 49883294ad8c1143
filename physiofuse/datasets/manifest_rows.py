"""The rows of a manifest, checked and grouped into trials before any recording is opened."""

import difflib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

from physiofuse.io.recording import TEXT_SUFFIXES
from physiofuse.io.stream import Text
from physiofuse.io.table import Row, Table, column_key, find_header, read_table
from physiofuse.io.text import spelling_key
from physiofuse.io.timestamps import time_zone
from physiofuse.signals.channels import modality_name
from physiofuse.support.errors import PhysiofuseError, listed, shown
from physiofuse.support.ordering import natural_key

_NUMBERS = ("onset", "duration", "sfreq", "baseline_onset", "baseline_duration")
_COLUMNS = ("path", "subject", "label", "trial", "modality", *_NUMBERS)


@dataclass(frozen=True)
class Entry:
    """One row. `baseline` is its onset and duration. A `rating` may be the file of a trace."""

    line: int
    path: Path
    subject: str
    dataset: str
    session: str
    trial: str
    label: str | None
    rating: float | Path | None
    onset: float
    duration: float | None
    sfreq: float | None
    modality: str | None
    baseline: tuple[float, float] | None
    time_zone: tzinfo | None

    @property
    def key(self) -> tuple[str, ...]:
        return self.subject, self.dataset, self.session, self.trial


@dataclass(frozen=True)
class Listing:
    """The rows of each trial, in an order that does not depend on the file's."""

    trials: list[list[Entry]]
    notes: list[str]


def is_manifest(path: Path, encoding: str | None = None) -> bool:
    """Whether a file lists recordings, as opposed to being one."""
    if path.suffix.lower() not in TEXT_SUFFIXES or not path.is_file() or path.stat().st_size > 25_000_000:
        return False
    lines = Text(path, encoding).head[:100]
    names_files = any(re.search(r"\w\.(edf|bdf|vhdr|set|fif|snirf)\b", line, re.I) for line in lines[1:][-3:])
    return find_header(lines, "path") is not None or names_files


def read_listing(
    path: Path, target: str | None, rated: bool, encoding: str | None, *, one_clock: bool = False, required: bool = True
) -> Listing:
    """`target` is the column of labels, or of ratings if `rated`. With None, `label` is read where it is there."""
    column = column_key(target or "label")
    table = read_table(path, ["path", "subject"], encoding)
    # An epoched file names its own labels.
    required &= target is not None and (
        rated or not all(re.search(r"(epo\.fif|\.set)$", row["path"]) for row in table.rows)
    )
    if required and column not in table.columns:
        raise PhysiofuseError(
            f"{shown(path)} has no column {column}, only {listed(table.columns, 12)}. Add or rename it, or take the "
            "labels from the recordings' events, as in +data.events={T1:left,T2:right}."
        )
    notes = [*table.notes, *_check_columns(table, column)]
    files = [path.parent / row[column] for row in table.rows if Path(row[column]).suffix.lower() in TEXT_SUFFIXES]
    rated |= column != "label" and any(map(Path.is_file, files))
    has_traces = rated and bool(files)
    numbers = table.numbers([*_NUMBERS, *([column] if rated and not has_traces else [])])
    entries = [_entry(path.parent, table, row, numbers[row.line], column, rated) for row in table.rows]
    if has_traces:
        traces = (_locate(path.parent, row, column) if row[column] else None for row in table.rows)
        entries = [replace(entry, rating=trace) for entry, trace in zip(entries, traces, strict=True)]
    for name in ("dataset", "session"):
        if len({bool(row[name]) for row in table.rows}) > 1:
            row = next(row for row in table.rows if not row[name])
            raise table.error(row, f"{name} is empty, though other rows have one. Fill it in.")
    _check_spellings(table, "dataset", table.rows)
    _check_spellings(table, "subject", table.rows)
    if not rated:
        _check_spellings(table, column, table.rows)
    by_subject = defaultdict(list)
    for row in table.rows:
        by_subject[row["subject"]].append(row)
    for own_rows in by_subject.values():
        _check_spellings(table, "session", own_rows)
        _check_spellings(table, "trial", own_rows)

    timed = {entry.path for entry in entries if "onset" in numbers[entry.line]}
    placed = {each.key for each in entries if one_clock and each.trial and "onset" in numbers[each.line]}
    for row, entry in zip(table.rows, entries, strict=True):
        if entry.path in timed and "onset" not in numbers[row.line] and entry.key not in placed:
            raise table.error(row, "onset is empty, though other rows of this file have one. Give it, or write 0.")

    stems = Counter(stem for _, stem, _ in {(entry.subject, entry.path.stem, entry.path) for entry in entries})
    groups: dict[tuple[str, ...], list[tuple[Row, Entry]]] = defaultdict(list)
    for row, entry in zip(table.rows, entries, strict=True):
        if not entry.trial:
            unique = stems[entry.path.stem] == 1
            name = entry.path.stem if unique else Path(os.path.relpath(entry.path, path.parent)).as_posix()
            entry = replace(entry, trial=name + (f"@{entry.onset:g}" if entry.onset else ""))
            if entry.key in groups:
                first = groups[entry.key][0][0].line
                raise table.error(row, f"it repeats line {first}. Remove one, or join them with a trial column.")
        groups[entry.key].append((row, entry))
    trials = [_agreed(table, rows, column, required) for rows in groups.values()]
    trials.sort(
        key=lambda rows: (natural_key(rows[0].subject), natural_key(str(rows[0].path)), rows[0].onset, rows[0].trial)
    )
    return Listing(trials, notes)


def _check_columns(table: Table, target: str) -> list[str]:
    """A misspelt `onset` would silently turn each trial into its whole file."""
    absent = [name for name in _COLUMNS if name not in table.columns]
    for name in table.columns:
        if name in (*_COLUMNS, target):
            continue
        close = difflib.get_close_matches(name, absent, n=1, cutoff=0.8)
        close = close or [known for known in absent if known in _NUMBERS and name.startswith(f"{known}_")]
        if close:
            unit = ", in seconds" if "onset" in close[0] or "duration" in close[0] else ""
            raise PhysiofuseError(
                f"{shown(table.path)} has a column {name}. Name it {close[0]} if it is that{unit}, "
                "or something less alike if it is not."
            )
    timing = [name for name in table.columns if name in ("start", "stop", "end", "offset", "length", "fs", "rate")]
    notes = []
    if timing:
        notes.append(f"{table.path.name}: the column {listed(timing)} is not used; see onset, duration and sfreq.")
    if "session" not in table.columns and (
        alike := [name for name in table.columns if re.match("ses(s|$|_)|visit", name)]
    ):
        notes.append(f"{table.path.name}: the column {alike[0]} is not used. Name it session if it is that.")
    return notes


def _entry(folder: Path, table: Table, row: Row, numbers: dict[str, float], column: str, rated: bool) -> Entry:
    for name in ("path", "subject"):
        if not row[name]:
            raise table.error(row, f"{name} is empty. Fill it in, or start the line with #.")
    for name in set(_NUMBERS) & set(numbers):
        if numbers[name] < 0 or (numbers[name] == 0 and "onset" not in name):
            raise table.error(row, f"{name} is {row[name]}. Give a positive number, or leave it empty.")
    if ("baseline_onset" in numbers) != ("baseline_duration" in numbers):
        raise table.error(row, "a baseline needs both baseline_onset and baseline_duration. Add the other.")
    try:
        modality = modality_name(row["modality"]) if row["modality"] else None
        zone = time_zone(row["time_zone"] or row["timezone"]) if row["time_zone"] or row["timezone"] else None
    except PhysiofuseError as error:
        raise table.error(row, str(error)) from None
    return Entry(
        line=row.line,
        path=_locate(folder, row),
        subject=row["subject"],
        dataset=row["dataset"],
        session=row["session"],
        trial=row["trial"],
        label=None if rated else row[column] or None,
        rating=numbers.get(column) if rated else None,
        onset=numbers.get("onset", 0.0),
        duration=numbers.get("duration"),
        sfreq=numbers.get("sfreq"),
        modality=modality,
        baseline=(numbers["baseline_onset"], numbers["baseline_duration"]) if "baseline_onset" in numbers else None,
        time_zone=zone,
    )


def _locate(folder: Path, row: Row, column: str = "path") -> Path:
    """The file that a path means, where Windows would accept backslashes and any case, and macOS any accents."""

    def folded(name: str) -> str:
        return " ".join(unicodedata.normalize("NFC", name).casefold().split())

    typed = folder / row.typed[column].strip()
    if os.path.exists(typed):  # noqa: PTH110 (False for an overlong name)
        return Path(os.path.normpath(typed))
    wanted = Path(os.path.expanduser(row[column].strip('"').replace("\\", "/")))  # noqa: PTH111 (never raises)
    path = folder
    for part in wanted.parts:
        if len(part.encode()) > 255:
            return folder / row[column][:60]
        alike = [child for child in path.iterdir() if folded(child.name) == folded(part)] if path.is_dir() else []
        path = alike[0] if len(alike) == 1 else path / part
    return Path(os.path.normpath(path))


def _check_spellings(table: Table, column: str, rows: Iterable[Row]) -> None:
    """`01` and `1`, or `Rest` and `rest`, may be one thing or two. Only the user knows."""
    seen: dict[str, Row] = {}
    for row in rows:
        other = seen.setdefault(spelling_key(row[column]), row)
        if other[column] != row[column]:
            raise table.error(
                row,
                f"{column} {row[column]!r} looks like {other[column]!r} on line {other.line}. "
                "Spell them the same if they are one, or clearly apart if they are two.",
            )


def _agreed(table: Table, rows: list[tuple[Row, Entry]], column: str, required: bool) -> list[Entry]:
    """The rows of one trial, each with the label that any of them gives."""
    given = [(row, entry) for row, entry in rows if entry.label is not None or entry.rating is not None]
    if not given and required:
        raise table.error(rows[0][0], f"{column} is empty. Fill it in, or start the line with #.")
    first_row, first = (given or rows)[0]
    for row, entry in given:
        if (entry.label, entry.rating) != (first.label, first.rating):
            raise table.error(
                row,
                f"trial {entry.trial} of subject {entry.subject} has {column} {row[column]!r} here and "
                f"{first_row[column]!r} on line {first.line}. Correct one, or give each its own trial or session.",
            )
    entries = [replace(entry, label=first.label, rating=first.rating) for _, entry in rows]
    return sorted(entries, key=lambda entry: (natural_key(str(entry.path)), entry.modality or ""))
