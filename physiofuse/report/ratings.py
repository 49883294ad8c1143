"""The figure of a run that predicts a rating."""

from matplotlib.figure import Figure

from physiofuse.evaluation.runs import Run
from physiofuse.report.style import BLUE, GREY, grid, of_run
from physiofuse.support.errors import PhysiofuseError, shortened, shown

_MOST_POINTS = 4000


@of_run
def plot_ratings(run: Run) -> Figure:
    """Draw each predicted rating against the true one, per example and per trial. Perfect ones lie on the dashed line.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of `task=regression`. Returns a
    matplotlib `Figure`, which is neither shown nor saved.
    """
    if run.task.classes:
        raise PhysiofuseError(f"{shown(run.folder)} predicts classes, not a rating. Use plot_confusion.")
    figure, axes = grid(1, 2, 7.6, 3.8, sharex=True, sharey=True)
    name, examples = shortened(run.task.outputs[0], 30), run.predictions
    for axis, level, table in zip(
        axes[0], ("example", "trial"), (examples, run.scoring.per_trial(examples)), strict=True
    ):
        some = table.iloc[:: 1 + len(table) // _MOST_POINTS]
        axis.scatter(some["label"], some["predicted"], 12, BLUE, alpha=max(0.15, min(0.7, 150 / len(some))), lw=0)
        axis.axline((examples["label"].mean(),) * 2, slope=1, color=GREY, ls="--", lw=1)
        axis.set(xlabel=f"true {name}", title=f"per {level}: r = {run.metrics[level]['pearson_r']:.2f}")
    low, high = (extreme(examples[["label", "predicted"]].to_numpy().ravel()) for extreme in (min, max))
    limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    axes[0, 0].set(xlim=limits, ylim=limits, ylabel=f"predicted {name}")
    return figure
