"""Figures of graphs: temporal networks, class graphs and meta-paths."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from physiofuse.evaluation.runs import Run
from physiofuse.report.style import grid, of_run
from physiofuse.support.errors import shortened

_STEPS, _EDGES = 6, 40


@of_run
def plot_networks(run: Run) -> Figure:
    """Draw which signals are coupled, as a ring of nodes for each class (rows) at a few times in seconds (columns).

    An edge is as dark as the share of examples in which its two signals recur together. Of joint determinism (JDET)
    and joint laminarity (JLAM), it shows the one in which the classes differ more.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of `experiment=recurrence_network`
    or `paper/recurrence`. Returns a matplotlib `Figure`, which is neither shown nor saved.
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


@of_run
def plot_class_graphs(run: Run) -> Figure:
    """Draw the mean mutual information between channels, in nats: a matrix for each class, and the last less the first.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of HetEmotionNet. Returns a
    matplotlib `Figure`, which is neither shown nor saved.
    """
    table = run.table("class_graphs")
    ends = [table[f"{end}_modality"] + " " + table[end] for end in ("source", "target")]
    nodes = pd.Index(dict.fromkeys([*ends[0], *ends[1]]))
    classes = list(table["class"].unique())
    graphs = np.full((len(classes), len(nodes), len(nodes)), np.nan)
    layer, u, v = pd.Index(classes).get_indexer(table["class"]), *map(nodes.get_indexer, ends)
    graphs[layer, u, v] = graphs[layer, v, u] = table["weight"]
    change = graphs[-1] - graphs[0]
    shown = [*zip((shortened(name, 36) for name in classes[:11]), graphs, strict=False)]
    shown.append((f"{shortened(classes[-1], 32)}\nless {shortened(classes[0], 28)}", change))
    columns = len(shown) if len(shown) <= 3 else 3
    figure, axes = grid(-(-len(shown) // columns), columns, 3.7 * columns, 4.3 * -(-len(shown) // columns))
    for axis in axes.flat[len(shown) :]:
        axis.remove()
    names, ticks = [name.partition(" ")[2] for name in nodes], np.arange(0, len(nodes), 1 + len(nodes) // 41)
    for axis, (title, graph) in zip(axes.flat, shown, strict=False):
        limit = max(np.nanmax(np.abs(change if graph is change else graphs)), 1e-9)
        image = axis.imshow(
            graph, "RdBu_r" if graph is change else "Blues", vmin=-limit * (graph is change), vmax=limit
        )
        axis.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90, size=6)
        axis.set_yticks(ticks, [names[tick] for tick in ticks], size=6)
        axis.set_title(title)
        figure.colorbar(image, ax=axis, location="bottom", shrink=0.7, label="nats")
    return figure


@of_run
def plot_meta_paths(run: Run) -> Figure:
    """Draw the weight of each edge type at each hop of each meta-path, in the first fold's model.

    Weights start at random, so the lower row shows what training changed.

    `run` is what `physiofuse.train` returned, or the path of its folder. It must be of HetEmotionNet. Returns a
    matplotlib `Figure`, which is neither shown nor saved.
    """
    table = run.table("meta_paths").drop_duplicates(["stream", "meta_path", "hop", "edge_type"])
    table = table.assign(change=table["weight"] - table["initial_weight"])
    streams, types = list(table["stream"].unique()), list(table["edge_type"].unique())
    figure, axes = grid(2, len(streams), 4.3 * len(streams) + 1.2, 1.8 + 0.36 * len(types), sharex=True, sharey=True)
    for row, (column, colours) in zip(axes, (("weight", "Blues"), ("change", "RdBu_r")), strict=True):
        limit = max(table[column].abs().max(), 1e-9)
        for axis, stream in zip(row, streams, strict=True):
            own = table[table["stream"] == stream]
            values = own.pivot(index="edge_type", columns=["meta_path", "hop"], values=column).loc[types]
            image = axis.imshow(values, colours, vmin=-limit * (column == "change"), vmax=limit, aspect="auto")
            axis.set_xticks(range(values.shape[1]), [f"{path}.{hop}" for path, hop in values.columns], size=8)
            axis.set(yticks=range(len(types)), yticklabels=types)
            axis.set(**({"title": f"{stream} stream"} if column == "weight" else {"xlabel": "meta-path . hop"}))
        figure.colorbar(image, ax=row, label=column)
    return figure
