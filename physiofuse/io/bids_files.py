"""The names of BIDS files, and the side files that apply to a recording by the inheritance principle."""

from pathlib import Path

from physiofuse.io.archives import Place, visible
from physiofuse.io.table import read_table
from physiofuse.io.text import read_lines
from physiofuse.signals.contents import Event
from physiofuse.support.errors import counted

_LEVELS = 4  # the data type's folder, the session's, the subject's and the study's


def entities(path: Place) -> dict[str, str]:
    """The pairs in a name, in their order: `{"sub": "01", "task": "rest"}` for `sub-01_task-rest_eeg.edf`."""
    pairs = (part.partition("-") for part in path.name.partition(".")[0].split("_"))
    return {key: value for key, dash, value in pairs if dash}


def suffix(path: Place) -> str:
    """`eeg` for `sub-01_task-rest_eeg.edf`."""
    return path.name.partition(".")[0].rpartition("_")[2]


def inherited(path: Place, ending: str) -> list[Place]:
    """The files such as `events.tsv` that apply to `path`, the nearest last.

    One applies from any level above, unless it has an entity that `path` lacks.
    """
    folders: list[Place] = [path.absolute().parent if isinstance(path, Path) else path.parent]
    while len(folders) < _LEVELS and not (folders[-1] / "dataset_description.json").is_file():
        folders.append(folders[-1].parent)
    own, found = entities(path).items(), list[Place]()
    for folder in reversed(folders):
        files = folder.glob(f"*{ending}") if isinstance(folder, Path) else visible(folder)
        named = (file for file in files if f"_{file.name}".endswith(f"_{ending}") and not file.name.startswith("."))
        found += sorted((file for file in named if entities(file).items() <= own), key=lambda file: len(file.name))
    return found


def nearest(path: Place, ending: str) -> Place | None:
    """The one table that applies to `path`, if any."""
    return next(reversed(inherited(path, ending)), None)


def read_events(path: Place, column: str | None = None) -> tuple[list[Event], list[str]]:
    """The events of an `_events.tsv`, and a note on any rows that have no onset.

    An event's text is its `column`, by default `trial_type` or else `value`.
    """
    if len([line for line in read_lines(path)[0] if line.strip()]) < 2:
        return [], []
    table = read_table(path, ["onset", *filter(None, [column])])
    times = table.numbers(["onset", "duration"])
    texts = (
        next(
            (row[key] for key in ([column] if column else ["trial_type", "value"]) if row[key] not in ("", "n/a")),
            "n/a",
        )
        for row in table.rows
    )
    rows = zip((times[row.line] for row in table.rows), texts, strict=True)
    events = [Event(each["onset"], each.get("duration", 0.0), text) for each, text in rows if "onset" in each]
    if len(events) == len(table.rows):
        return events, []
    return events, [f"left out {counted(len(table.rows) - len(events), 'event')} with no onset in {path.name}"]
