"""Figures of aligned fusion: topomap frames, warping paths and lags."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import griddata

from physiofuse.evaluation.runs import Run
from physiofuse.report.style import BLUE, GREY, ORANGE, grid, of_run
from physiofuse.signals.trial import trial_keys

_TRIALS = 4


@of_run
def plot_topomaps(run: Run) -> Figure:
    """Draw the EEG frames of one example of each class as scalp maps, with three bands as red, green and blue.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of `aligned_fusion` with EEG.
    Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    table = run.table("topomap_frames")
    classes, bands = list(table["class"].unique())[:6], list(table["band"].unique())[:3]
    times = np.unique(table["time"])
    figure, axes = grid(len(classes), len(times), max(1.3 * len(times), 4) + 0.4, 1.3 * len(classes) + 0.6)
    reach = table[["x", "y"]].abs().max(axis=None)
    pixels = tuple(np.meshgrid(np.linspace(-reach, reach, 80), np.linspace(reach, -reach, 80)))
    for (row, column), axis in np.ndenumerate(axes):
        frame = table[(table["class"] == classes[row]) & (table["time"] == times[column])]
        if len(frame):
            image = np.zeros((80, 80, 3))
            for colour, band in enumerate(bands):
                sites = frame[frame["band"] == band]
                image[..., colour] = griddata(sites[["x", "y"]], sites["z_score"], pixels, "cubic")
            outside = np.isnan(image).any(axis=2, keepdims=True)
            axis.imshow(np.where(outside, 1, np.clip(0.5 + image / 5, 0, 1)), extent=(-reach, reach, -reach, reach))
            axis.scatter(frame["x"], frame["y"], 2, "k", clip_on=False)
        axis.set(xticks=[], yticks=[], frame_on=False, title="" if row else f"{times[column]:g} s")
        axis.set_ylabel("" if column else classes[row][:20])
    figure.supxlabel(
        ", ".join(f"{colour}: {band}" for colour, band in zip(("red", "green", "blue"), bands, strict=False)), size=9
    )
    return figure


@of_run
def plot_lags(run: Run) -> Figure:
    """Draw, for each modality, a few warping paths, a histogram of its lags in seconds, and the check against chance.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of `aligned_fusion` or `alignment`,
    with two or more modalities. Returns a matplotlib `Figure`, which is neither shown nor saved.
    """
    lags, coupling = run.table("lags"), run.table("coupling")
    modalities = list(lags["modality"].unique())
    figure, axes = grid(len(modalities), 3, 10, 2.9 * len(modalities))
    for (paths, histogram, check), modality in zip(axes, modalities, strict=True):
        own, found = lags[lags["modality"] == modality], run.metrics["alignment"][modality]
        for _, (_, trial) in zip(range(_TRIALS), own.groupby(trial_keys(own), sort=False), strict=False):
            paths.plot(trial["time"], trial["time"] + trial["lag"], lw=1)
        paths.axline((0, 0), slope=1, color=GREY, ls="--", lw=1)
        paths.set(
            xlabel=f"{run.metrics['data']['modalities'][0]} time (s)",
            ylabel=f"{modality} time (s)",
            title="warping paths",
        )
        reach = max(own["lag"].abs().max() * 1.05, 1)
        histogram.hist(own["lag"], np.linspace(-reach, reach, 61), histtype="stepfilled", color=BLUE)
        if "planted_lag_s" in found:
            histogram.axvline(found["planted_lag_s"], color=ORANGE, label="planted")
            histogram.legend()
        histogram.set(xlabel=f"lag of {modality} (s)", ylabel="frames", title=f"median {found['median_lag_s']:.2f} s")
        trials = coupling[coupling["modality"] == modality]
        check.scatter(trials["mismatched"], trials["correlation"], 9, BLUE, alpha=0.6)
        check.axline((0, 0), slope=1, color=GREY, ls="--", lw=1)
        check.set(xlabel="correlation with other trials", ylabel="with its own trial")
        title = f"{'coupled' if found['coupled'] else 'no coupling shown'} (p = {found['p_value']:.2g})"
        check.set_title(title if found.get("share_aligned", 1) else "not aligned: at equal times")
    return figure
