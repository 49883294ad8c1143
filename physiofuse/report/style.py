"""The look that all figures share. They are built without pyplot, so they need no display."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

from physiofuse.evaluation.runs import Run, read_run
from physiofuse.io.output import atomic

P = ParamSpec("P")
R = TypeVar("R")

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", SKY, RED)
GREY = "#777777"
FORMATS = ("pdf", "svg", "png")
COLUMN = 3.5  # the width of a journal's column, in inches
_STYLE: Any = {
    "text.parse_math": False,  # a label may hold dollar signs
    "svg.fonttype": "none",  # text stays text, which an editor can change
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "legend.frameon": False,
}


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Make a function draw in our style, and leave the user's matplotlib settings alone."""

    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
            return draw(*args, **kwargs)

    return in_style


def of_run(draw: Callable[[Run], Figure]) -> Callable[[Run | str | Path], Figure]:
    """A figure of a run, which may also be given as its folder."""

    @wraps(draw)
    def opened(run: Run | str | Path) -> Figure:
        return draw(run if isinstance(run, Run) else read_run(run))

    return styled(opened)


class _Shown(Figure):
    @styled
    def _repr_png_(self) -> bytes:
        """A notebook shows this, though pyplot has never been started."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def grid(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure of `width` by `height` inches, and its `(rows, columns)` axes."""
    figure = _Shown((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


@styled
def save(figure: Figure, path: Path, dpi: int = 130) -> None:
    """Write a figure in the format that the file's ending names."""
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=dpi)
