"""`report.html`: one page that needs no other file and no network. All text from users is escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from physiofuse.evaluation.metrics import confusions
from physiofuse.evaluation.runs import Run
from physiofuse.evaluation.verdict import alignment_notes
from physiofuse.io.output import write_text
from physiofuse.report import alignment, importance, networks, ratings, scores
from physiofuse.report.captions import CAPTIONS
from physiofuse.report.style import save, styled
from physiofuse.support.errors import counted

# By the table that a figure needs.
_FIGURES: dict[str, tuple[str, Callable[[Run], Figure]]] = {
    "importance": ("What mattered", importance.plot_importance),
    "curves": ("Loss by epoch", scores.plot_curves),
    "topomap_frames": ("Topomap frames", alignment.plot_topomaps),
    "lags": ("Warping paths and lags", alignment.plot_lags),
    "class_graphs": ("Class graphs", networks.plot_class_graphs),
    "meta_paths": ("Meta-paths", networks.plot_meta_paths),
    "class_networks": ("Temporal networks", networks.plot_networks),
}
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 2rem 0 .5rem; font-size: 1.2rem; border-bottom: 1px solid #ddd }
.leak, .caution { padding: .6rem 1rem; border-left: 5px solid #b3261e; background: #fdecea }
.caution { border-color: #b98200; background: #fff6df }
.quiet, figcaption { color: #555; font-size: .9rem }
.wide { overflow-x: auto } table { border-collapse: collapse; margin: .5rem 0; overflow-wrap: normal }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #e6e6e6 }
figure { margin: .5rem 0 } img { max-width: 100% }
.pair { display: flex; flex-wrap: wrap; gap: 0 2rem } .pair figure { flex: 0 1 26rem }
"""


def figures_of(run: Run) -> dict[str, Callable[[Run], Figure]]:
    """Every figure that the run's page shows, by the name of its function without `plot_`."""
    drawers: list[Any] = []
    if "example" in run.metrics:
        by_task = [scores.plot_confusion, scores.plot_calibration] if run.task.classes else [ratings.plot_ratings]
        drawers += [scores.plot_scores, scores.plot_subjects, *by_task]
    drawers += [draw for name, (_, draw) in _FIGURES.items() if len(run.tables.get(name, ()))]
    return {draw.__name__.removeprefix("plot_"): draw for draw in drawers}


def write_report(run: Run) -> None:
    """Write `report.html`, one self-contained page, into the run's folder."""
    title = escape(f"{run.metrics['name']} on {run.metrics['data']['name']} data")
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        f"""style-src 'unsafe-inline'"><link rel="icon" href="data:,">"""
        f"<title>{title}</title><style>{_CSS}</style></head>"
    )
    write_text(
        run.folder / "report.html", "\n".join([head, f"<body><h1>{title}</h1>", *_body(run), "</body></html>\n"])
    )
    if "class_networks" in run.tables:
        save(networks.plot_networks(run), run.folder / "networks.png")


def _body(run: Run) -> Iterator[str]:
    metrics, data = run.metrics, run.metrics["data"]
    yield from (_text(f"This score leaks. {leak}", "leak") for leak in metrics["protocol"]["leaks"])
    yield from (
        _text(note, "caution")
        for note in (*data["cautions"], metrics["scaling_note"], metrics.get("history_note"))
        if note
    )
    yield _text(
        f"{counted(data['subjects'], 'subject')}, {data['trials']} trials; {', '.join(data['modalities'])}; protocol "
        f"{metrics['protocol']['name']}, scaling={metrics['scaling']}. {data['credit']}",
        "quiet",
    )

    if "example" in metrics:
        yield from _scores(run)
    else:
        yield from map(_text, metrics["protocol"]["notes"])
    found = metrics.get("alignment")
    if found:
        keys = {"median_lag_s": "median lag (s)", "correlation": "correlation", "mismatched_correlation": "mismatched"}
        rows = [[name, *map(row.get, keys), "yes" if row["coupled"] else "no"] for name, row in found.items()]
        yield "<h2>Alignment</h2>" + _table(["modality", *keys.values(), "coupled"], rows)
        yield from map(_text, alignment_notes(found))
    for name, (heading, draw) in _FIGURES.items():
        if len(run.tables.get(name, ())):
            yield f"<h2>{heading}</h2>{_figure(draw, run)}"
    selected = metrics.get("selected_features")
    if selected:
        yield "<h2>Selected features</h2>"
        rows = [[row["feature"], row["class"], f"{row['share_of_models']:.0%}", row["coefficient"]] for row in selected]
        yield _table(["feature", "class", "share of models", "mean coefficient"], rows)
    if "sync" in run.tables:
        yield "<h2>Clocks</h2>" + _table(list(run.tables["sync"]), run.tables["sync"].head(100).to_numpy().tolist())
    notes = data["notes"]
    if notes:
        yield "<h2>Notes on the data</h2>"
        yield from map(_text, notes[:30] + [f"metrics.json has {len(notes) - 30} more."] * (len(notes) > 30))
    versions = ", ".join(f"{name} {version}" for name, version in metrics["versions"].items())
    yield "<h2>Provenance</h2>" + _text(f"Seed {metrics['seed']}; {versions}. config.yaml has every setting.", "quiet")


def _scores(run: Run) -> Iterator[str]:
    metrics, keys = run.metrics, run.scoring.columns
    yield "<h2>Score</h2>"
    yield _table(
        ["per", "n", *keys.values()],
        [[level, *map(metrics[level].get, ("n", *keys))] for level in ("example", "trial")],
    )
    yield _figure(scores.plot_scores, run)
    fold_notes = dict.fromkeys(f"In some folds: {note}" for fold in metrics["folds"] for note in fold["notes"])
    resampled = f"Intervals come from resampling {metrics['example']['ci95_resamples']}s."
    yield from map(_text, (resampled, *metrics["protocol"]["notes"], *metrics["example"]["undefined"], *fold_notes))
    yield "<h2>Subjects</h2>" + _figure(scores.plot_subjects, run)
    sentence = run.scoring.over_subjects_sentence(metrics)
    if sentence:
        yield _text(sentence)
    yield from _AGREEMENT[run.task.name](run)


def _ratings(run: Run) -> Iterator[str]:
    yield "<h2>Predicted and true ratings</h2>" + _figure(ratings.plot_ratings, run)


def _classes(run: Run) -> Iterator[str]:
    classes = run.task.classes
    yield "<h2>Confusion and calibration</h2>"
    yield f'<div class="pair">{_figure(scores.plot_confusion, run)}{_figure(scores.plot_calibration, run)}</div>'
    counts = confusions(run.predictions, classes).sum(axis=0)
    recalls = [
        [name, int(row.sum()), row[n] / row.sum() if row.any() else None]
        for n, (name, row) in enumerate(zip(classes, counts, strict=True))
    ]
    yield _table(["class", "examples", "recall"], recalls)


_AGREEMENT = {"classification": _classes, "regression": _ratings}


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        if isinstance(value, list):
            return " to ".join(map(cell, value))
        return escape("undefined" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value))

    head = "".join(f"<th>{cell(name)}</th>" for name in header)
    body = "".join("<tr>" + "".join(f"<td>{cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


@styled
def _figure(draw: Callable[[Run], Figure], run: Run) -> str:
    figure, picture = draw(run), io.BytesIO()
    figure.set_dpi(130)
    FigureCanvasAgg(figure).print_png(picture, metadata={"Software": None})  # savefig would lay it out twice
    caption, source = escape(CAPTIONS[draw]), base64.b64encode(picture.getvalue()).decode()
    image = f'<img alt="{caption}" width="{figure.get_figwidth() * 100:.0f}" src="data:image/png;base64,{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
