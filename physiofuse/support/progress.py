"""Progress bars and notes. Both go to standard error, and results never do."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

T = TypeVar("T")

log = logging.getLogger("physiofuse")
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(),
    MofNCompleteColumn(),
    TimeElapsedColumn(),
    TextColumn("{task.fields[status]}", markup=False),
    console=console,
    transient=True,
    redirect_stdout=False,
)


@contextmanager
def library_notes(name: str, level: int) -> Iterator[list[str]]:
    """What a library logs at `level` or above, as a list and not on the terminal."""
    library, notes = logging.getLogger(name), list[str]()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(record.getMessage().partition("\n")[0][:200].rstrip("."))

    before = library.handlers, library.propagate
    library.handlers, library.propagate = [Collector(level)], False
    try:
        yield notes
    finally:
        library.handlers, library.propagate = before


def hide_bars() -> None:
    """For a worker, which shares the terminal of the process that draws them."""
    _bars.disable = True


@contextmanager
def bar(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Show a bar on a terminal. Yields `advance(steps=1, status="")`."""
    if _bars.disable or not console.is_terminal:
        yield lambda steps=1, status="": None
        return
    task = _bars.add_task(description, total=total, status="")
    _bars.start()
    try:
        yield lambda steps=1, status="": _bars.update(task, advance=steps, status=status)
    finally:
        _bars.remove_task(task)
        if not _bars.tasks:
            _bars.stop()


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Iterate under a bar."""
    with bar(description, total) as advance:
        for item in items:
            yield item
            advance()
