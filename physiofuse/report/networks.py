"""Figures of graphs: temporal networks, class graphs and meta-paths."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from physiofuse.report.style import grid, styled
from physiofuse.runs import Run

_STEPS, _EDGES = 6, 40


@styled
def plot_networks(run: Run) -> Figure:
    """A recurrence run's network over time, a row per class, after Fig. 2 of Fan et al.

    It shows the measure in which the classes differ most.
    """
    table = run.table("class_networks")
    by_class = table.groupby(["measure", "source", "target", "class"])["share_on"].mean()
    measure = str(by_class.groupby(["measure", "source", "target"]).var().groupby("measure").sum().idxmax())
    table = table[table["measure"] == measure]
    nodes = list(dict.fromkeys([*table["source"], *table["target"]]))
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    places = pd.DataFrame({"x": np.cos(angles), "y": np.sin(angles)}, index=nodes)
    times = np.unique(table["time"])
    times = times[np.unique(np.linspace(0, len(times) - 1, _STEPS).round().astype(int))]
    classes, crowded = list(table["class"].unique()), len(nodes) > 8
    side = 2.6 if crowded else 1.9
    figure, axes = grid(len(classes), len(times), max(side * len(times), 4) + 1.5, side * len(classes) + 0.6)
    colours = ScalarMappable(Normalize(0, 1), "Blues")
    for (row, column), axis in np.ndenumerate(axes):
        edges = table[(table["class"] == classes[row]) & (table["time"] == times[column])].nlargest(_EDGES, "share_on")
        ends = np.stack([places.loc[edges[end]].to_numpy() for end in ("source", "target")], axis=1)[::-1]
        share = edges["share_on"].to_numpy()[::-1]
        axis.add_collection(
            LineCollection(list(ends), colors=colours.to_rgba(share), lw=share * (1.5 if crowded else 5))
        )
        axis.scatter(places["x"], places["y"], 10 if crowded else 35, "k", zorder=3)
        for name, (x, y) in zip(nodes, places.to_numpy(), strict=True):
            label = name.partition(" ")[2] or name
            axis.text(1.38 * x, 1.25 * y, label, ha="center", va="center", size=5.5 if crowded else 9)
        axis.set(xlim=(-1.7, 1.7), ylim=(-1.45, 1.45), aspect=1, xticks=[], yticks=[], frame_on=False)
        axis.set(title="" if row else f"{times[column]:g} s", ylabel="" if column else classes[row])
    strongest = f" (top {_EDGES} edges)" if len(nodes) * (len(nodes) - 1) > 2 * _EDGES else ""
    figure.colorbar(
        colours, ax=axes, shrink=0.8, label=f"share of examples with\nthe {measure.upper()} edge{strongest}"
    )
    return figure
