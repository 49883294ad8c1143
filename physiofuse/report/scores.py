"""Figures that every method has."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from physiofuse.evaluation.metrics import confusions
from physiofuse.evaluation.runs import Run
from physiofuse.evaluation.verdict import scoring_of_audit
from physiofuse.report.style import BLUE, COLOURS, COLUMN, GREY, ORANGE, RED, SKY, grid, of_run, styled
from physiofuse.support.errors import PhysiofuseError, shortened, shown
from physiofuse.support.ordering import natural_order

# For each panel: a score, its interval, the trivial score, a title and the axis' limits.
_PANELS: dict[str, list[tuple[Any, ...]]] = {
    "classification": [
        ("balanced_accuracy", "ci95", "chance", "balanced accuracy (dashed: chance)", (0, 1.03)),
        ("accuracy", "", "majority_accuracy", "accuracy (dashed: majority class)", (0, 1.03)),
    ],
    "regression": [
        ("ccc", "ci95", "chance", "concordance (dashed: chance)", (-1.03, 1.03)),
        ("pearson_r", "pearson_r_ci95", "pearson_r_chance", "Pearson's r", (-1.03, 1.03)),
        ("rmse", "rmse_ci95", "training_mean_rmse", "RMSE (dashed: training mean)", ()),
    ],
}


def _classes(run: Run) -> tuple[str, ...]:
    if not run.task.classes:
        raise PhysiofuseError(f"{shown(run.folder)} predicts no classes. For a rating, use plot_ratings.")
    return run.task.classes


@of_run
def plot_scores(run: Run) -> Figure:
    """Draw a run's test scores per example and per trial, with 95% intervals, and chance as a dashed line.

    `run` is what `physiofuse.train` returned, or the path of its folder. Returns a matplotlib `Figure`, which is
    neither shown nor saved.
    """
    panels = _PANELS[run.task.name]
    figure, axes = grid(1, len(panels), 8, 1.9, sharey=True)
    for axis, (key, spread, floor, title, limits) in zip(axes[0], panels, strict=True):
        for place, level in enumerate(("trial", "example")):
            found = run.metrics[level]
            interval = found.get(spread)
            if interval:
                axis.plot(interval, [place] * 2, BLUE, lw=2)
            axis.plot(found[key], place, "o", color=BLUE)
            above = {"textcoords": "offset points", "ha": "center", "bbox": {"fc": "w", "lw": 0, "pad": 1}}
            axis.annotate(f"{found[key]:.2f}", (found[key], place), (0, 7), **above)
            axis.vlines(found.get(floor, 0), place - 0.5, place + 0.5, GREY, ls="--")
        axis.set(xlim=limits or (0, 1.1 * axis.get_xlim()[1]), ylim=(-0.5, 1.6), xlabel=title)
        axis.set(yticks=[0, 1], yticklabels=["per trial", "per example"])
    return figure


@of_run
def plot_subjects(run: Run) -> Figure:
    """Draw a bar for each test subject's score per example: balanced accuracy, or concordance for a rating.

    `run` is what `physiofuse.train` returned, or the path of its folder. Returns a matplotlib `Figure`, which is
    neither shown nor saved.
    """
    table, scoring = run.predictions, run.scoring
    found = pd.Series(scoring.score(scoring.statistics(table)), sorted(table["subject"].unique()))
    found = found[natural_order(found.index)]
    figure, axes = grid(1, 1, min(8, 3 + 0.4 * len(found)), 2.8)
    axes[0, 0].bar(range(len(found)), found, color=BLUE)
    chance = run.metrics["example"]["chance"] if run.task.classes else 0  # a subject's mean rating scores 0 in them
    axes[0, 0].axhline(chance, color=GREY, ls="--")
    ticks = range(0, len(found), 1 + len(found) // 45)
    axes[0, 0].set_xticks(ticks, [found.index[tick][:20] for tick in ticks], rotation=90 * (len(found) > 6))
    axes[0, 0].set(ylim=(min(0, 1.1 * found.min()), 1), ylabel=scoring.title)
    return figure


@of_run
def plot_confusion(run: Run) -> Figure:
    """Draw the confusion matrix: counts of test examples by true class (rows) and predicted class (columns).

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of classes, not of a rating.
    Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    classes = _classes(run)
    counts = confusions(run.predictions, classes).sum(axis=0)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    names = [shortened(name, 28) for name in classes]
    side = min(2.8 + 0.25 * len(classes) + 0.05 * max(map(len, names)), 10)
    figure, axes = grid(1, 1, side + 0.3, side)
    axes[0, 0].imshow(shares, "Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts if len(classes) <= 12 else np.empty((0, 0))):
        axes[0, 0].text(
            column, row, f"{count:.0f}", ha="center", va="center", color="w" if shares[row, column] > 0.6 else "k"
        )
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, names)) > 24 else {}
    axes[0, 0].set_xticks(range(len(names)), names, **slanted)
    axes[0, 0].set(yticks=range(len(names)), yticklabels=names, xlabel="predicted", ylabel="true")
    return figure


@of_run
def plot_calibration(run: Run) -> Figure:
    """Draw a reliability curve: how often each class occurs in the test examples, against its predicted probability.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of classes, not of a rating.
    Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    table, classes = run.predictions, _classes(run)
    columns = 1 if len(classes) <= len(COLOURS) else 2
    panels = -(-len(classes) // len(COLOURS))
    rows = -(-panels // columns)
    figure, axes = grid(rows, columns, COLUMN * columns, 3.5 * rows)
    for number, name in enumerate(classes):
        axis, probability = axes.flat[number // len(COLOURS)], table[f"p_{name}"]
        bins = probability.rank() * min(8, 1 + len(table) // 15) // (len(table) + 1)
        occurs = (table["label"] == name).groupby(bins).mean()
        axis.plot(probability.groupby(bins).mean(), occurs, "o-", ms=4, label=shortened(name, 20), clip_on=False)
    for axis in axes.flat[:panels]:
        axis.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
        axis.set(xlim=(0, 1), ylim=(0, 1), xlabel="probability given to the class", ylabel="share that has the class")
        axis.legend(loc="upper left", fontsize=8)
    for axis in axes.flat[panels:]:
        axis.set_visible(False)
    return figure


@of_run
def plot_curves(run: Run) -> Figure:
    """Draw the training and validation loss by epoch, with a line for each fold and a panel for each stage.

    `run` is what `physiofuse.train` returned, or the path of its folder. Its method must train a network. Returns a
    matplotlib `Figure`, which is neither shown nor saved.
    """
    curves = run.table("curves")
    stages = list(curves["stage"].unique())
    figure, axes = grid(1, len(stages), 4.2 * len(stages), 3)
    for axis, stage in zip(axes[0], stages, strict=True):
        models = curves[curves["stage"] == stage].groupby([key for key in ("fold", "subject") if key in curves])
        for number, (_, rows) in zip(range(60), models, strict=False):
            for column, colour, label in (("train_loss", BLUE, "training"), ("val_loss", ORANGE, "validation")):
                if rows[column].notna().any():
                    axis.plot(
                        rows["epoch"],
                        rows[column],
                        ".-",
                        color=colour,
                        ms=3,
                        lw=1,
                        alpha=0.7,
                        label=None if number else label,
                    )
        axis.set(
            title="aligner (its two losses differ in scale)" if stage == "aligner" else stage,
            xlabel="epoch",
            ylabel="loss",
        )
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.legend()
    return figure


@styled
def plot_audit(table: pd.DataFrame, *, title: str = "") -> Figure:
    """Draw an audit as bars: the score under each kind of folds, beside its controls and chance.

    `table` is the `.table` of what `physiofuse.audit` returned, and `title` goes above the bars. Returns a matplotlib
    `Figure`, which is neither shown nor saved.
    """
    units, scoring = list(table["folds_over"].unique()), scoring_of_audit(table)
    kinds = table.groupby("data", sort=False)
    figure, axes = grid(1, 1, 4 + 0.4 * len(kinds) * len(units), 3.8)
    axis, width = axes[0, 0], 0.82 / len(kinds)
    for number, (colour, (data, rows)) in enumerate(zip((BLUE, ORANGE, SKY, *COLOURS[2:4], GREY), kinds, strict=False)):
        places = rows["folds_over"].map(units.index) + (number - (len(kinds) - 1) / 2) * width
        axis.bar(places, rows[scoring.headline], 0.92 * width, color=colour, label=data)
        axis.vlines(places, rows["ci95_low"], rows["ci95_high"], "k", lw=1)
        for place, score in zip(places, rows[scoring.headline], strict=True):
            ink, ground = ("w" if colour == BLUE else "k", colour) if score > 0.1 else ("k", "w")
            axis.text(place, 0.03, f"{score:z.2f}", ha="center", color=ink, bbox={"fc": ground, "lw": 0, "pad": 1})
        edges = places - width / 2, places + width / 2
        axis.hlines(rows["chance"], *edges, RED, label="chance" if number == len(kinds) - 1 else "")
    axis.set(
        xticks=range(len(units)),
        xticklabels=[f"folds over {unit}" for unit in units],
        ylim=(min(0, 1.1 * table["ci95_low"].min()), 1.02),
    )
    axis.set(ylabel=f"{scoring.title}, with 95% interval", title=title)
    figure.legend(loc="outside lower center", ncols=3, fontsize=8)
    return figure
