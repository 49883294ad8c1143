"""What a model went by."""

from matplotlib.figure import Figure

from physiofuse.evaluation.runs import Run
from physiofuse.report.style import BLUE, COLUMN, GREY, ORANGE, grid, of_run
from physiofuse.support.errors import shortened

_MOST_MEASURES = 12


@of_run
def plot_importance(run: Run) -> Figure:
    """Draw how far the test score falls when each modality or measure is shuffled, with 95% intervals.

    Measures that tell the same can stand in for each other, and then each looks small.

    `run` is what `physiofuse.train` returned, or the path of its folder. Its method must read named measures, as
    `aligned_fusion` and `baseline/features` do. Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    table = run.table("importance")
    is_whole = table["measure"].eq("")
    modalities, measures = table[is_whole], table[~is_whole].head(_MOST_MEASURES)
    heights = [len(modalities) + 0.5, len(measures) + 0.5]
    figure, axes = grid(2, 1, COLUMN, 1.1 + 0.19 * sum(heights), sharex=True, height_ratios=heights)
    titles = "modalities", "measures" if len(measures) == (~is_whole).sum() else f"first {len(measures)} measures"
    for axis, rows, colour, title in zip(axes[:, 0], (modalities, measures), (ORANGE, BLUE), titles, strict=True):
        names = [shortened(f"{row.modality} {row.measure}".strip(), 28) for row in rows.itertuples()]
        axis.axvline(0, color=GREY, ls="--", lw=1)
        axis.hlines(range(len(rows)), rows["ci_low"], rows["ci_high"], colour, lw=1.5)
        axis.plot(rows["importance"], range(len(rows)), "o", color=colour, ms=4)
        axis.set_yticks(range(len(rows)), names, fontsize=8)
        axis.set(ylim=(len(rows) - 0.4, -0.6))
        axis.set_title(title, fontsize=9)
        axis.locator_params(axis="x", nbins=3)
    figure.supxlabel(f"fall in {run.scoring.title} when shuffled", fontsize=9)
    return figure
