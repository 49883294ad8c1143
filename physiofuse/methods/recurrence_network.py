"""Temporal networks of joint recurrence, and L1 logistic regression on their measures (Fan et al.)."""

from collections.abc import Iterator, Mapping
from itertools import combinations, combinations_with_replacement, permutations
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from physiofuse.features.examples import Examples
from physiofuse.features.frames import cut, frame_count
from physiofuse.methods.base import Method, Tables
from physiofuse.preprocessing.layout import Layout
from physiofuse.recurrence import temporal_measures
from physiofuse.recurrence.embedding import choose_delay, choose_dimension
from physiofuse.recurrence.plots import joint_measures, recurrence_plots
from physiofuse.signals.filters import resample
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.linear import LinearModel, Strengths, fit_linear, single_frames
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Packed

_WHOLE = ("efficiency", "correlation", "small_worldness", "strongly_connected", "weakly_connected")
_PER_PAIR = {"pair_efficiency": "efficiency", "shortest_paths": "shortest path", "fastest_paths": "fastest paths"}


class NetworkModel(LinearModel):
    """The edge threshold of each measure, the scaling of the features, and the regression on them."""

    thresholds: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, names: list[str], n_measures: int, n_classes: int) -> None:
        super().__init__(len(names), n_classes)
        self.names = names
        self.register_buffer("thresholds", torch.zeros(n_measures))
        self.register_buffer("mean", torch.zeros(len(names)))
        self.register_buffer("deviation", torch.ones(len(names)))

    def features(self, examples: Examples) -> np.ndarray:
        """`(examples, features)` in the order of `names`, scaled."""
        thresholds = self.thresholds.cpu().numpy()
        rows = [np.concatenate(list(_measures(frames["weights"].numpy(), thresholds))) for frames in examples]
        return (np.array(rows) - self.mean.cpu().numpy()) / self.deviation.cpu().numpy()


def _measures(weights: np.ndarray, thresholds: np.ndarray) -> Iterator[np.ndarray]:
    nodes = weights.shape[-1]
    for weight, threshold in zip(weights.swapaxes(0, 1), thresholds, strict=True):
        found = temporal_measures(weight > threshold)
        yield np.array([getattr(found, name) for name in _WHOLE])
        yield found.node_correlation
        for name in _PER_PAIR:
            values = getattr(found, name)[~np.eye(nodes, dtype=bool)]
            yield np.log1p(values) if name == "fastest_paths" else values  # counts grow exponentially
        yield weight.mean(axis=0)[np.triu_indices(nodes)]


def _feature_names(measure: str, nodes: list[str]) -> list[str]:
    names = [name.replace("correlation", "temporal correlation").replace("_", " ") for name in _WHOLE]
    names += [f"temporal correlation of {node}" for node in nodes]
    names += [f"{title} from {a} to {b}" for title in _PER_PAIR.values() for a, b in permutations(nodes, 2)]
    pairs = combinations_with_replacement(nodes, 2)
    names += [f"weight within {a}" if a == b else f"weight between {a} and {b}" for a, b in pairs]
    return [f"{measure.upper()} {name}" for name in names]


class RecurrenceNetwork(Method):
    """`conf/method/recurrence_network.yaml` explains the settings."""

    name: ClassVar[str] = "recurrence_network"
    feature_settings: ClassVar[frozenset[str]] = frozenset(
        {"nodes", "measures", "sfreq", "dim", "delay", "max_dim", "recurrence_rate", "min_line", "mean_lengths"}
    )

    nodes: Literal["modalities", "channels"]
    measures: Annotated[tuple[Literal["jdet", "jlam", "jrr"], ...], Field(min_length=1, max_length=3)]
    sfreq: Annotated[PositiveFloat, Field(le=4096)]
    dim: PositiveInt | None
    delay: PositiveInt | None
    max_dim: PositiveInt
    recurrence_rate: Annotated[float, Field(gt=0, lt=1)]
    min_line: Annotated[int, Field(ge=1, le=63)]
    mean_lengths: bool
    threshold: Literal["per_edge", "global"]
    density: Annotated[float, Field(gt=0, lt=1)]
    strengths: Strengths

    def node_names(self, layout: Layout) -> list[str]:
        if self.nodes == "modalities":
            return list(layout)
        return [f"{modality} {channel}" for modality, entry in layout.items() for channel in entry.channels]

    def check(self, layout: Layout) -> list[str]:
        if len(self.node_names(layout)) < 2:
            raise PhysiofuseError("A network needs two nodes. Add to data.modalities, or set method.nodes=channels.")
        return []

    def features(self, trial: Trial) -> dict[str, np.ndarray]:
        parts = [resample(signal.data, signal.sfreq, self.sfreq) for signal in trial.signals.values()]
        data = np.concatenate([part[:, : min(p.shape[1] for p in parts)] for part in parts], dtype=np.float64)
        # An embedding may span a quarter of a window, which leaves three quarters as states.
        longest = max(1, round(self.window_s * self.sfreq / 4 / max((self.dim or self.max_dim) - 1, 1)))
        delays = [self.delay or choose_delay(row, longest) for row in data]
        dims = [self.dim or choose_dimension(row, delay, self.max_dim) for row, delay in zip(data, delays, strict=True)]
        windows = cut(
            data, self.sfreq, frame_count(trial.duration, self.window_s, self.hop_s), self.window_s, self.hop_s
        )
        plots = (recurrence_plots(window, dims, delays, self.recurrence_rate) for window in windows)
        found = [joint_measures(plot, self.min_line, self.mean_lengths) for plot in plots]
        weights = np.array([[each[measure] for measure in self.measures] for each in found])
        if self.nodes == "modalities":
            weights = _merge(weights, [len(part) for part in parts])
        return {"weights": weights}

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Every edge of its nodes."""
        masked = frames[:, None] & np.array([name.partition(" ")[0] == modality for name in self.node_names(layout)])
        arrays["weights"][...] = np.where((masked[:, :, None] | masked[:, None])[:, None], np.nan, arrays["weights"])
        return True

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        return (0,) if self.threshold == "per_edge" else (0, 2, 3)

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> NetworkModel:
        names = [name for measure in self.measures for name in _feature_names(measure, self.node_names(layout))]
        return NetworkModel(names, len(self.measures), n_classes)

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        assert isinstance(network, NetworkModel)
        network.thresholds.copy_(
            torch.tensor(self._thresholds(torch.cat([frames["weights"] for frames in train]).numpy()))
        )
        network.mean.zero_()
        network.deviation.fill_(1)
        unscaled = network.features(train)
        network.mean.copy_(torch.tensor(unscaled.mean(axis=0)))
        network.deviation.copy_(torch.tensor(np.where(unscaled.std(axis=0) > 1e-6, unscaled.std(axis=0), 1)))
        solver = "liblinear" if len(np.unique(train.targets)) == 2 else "saga"
        options = {"solver": solver, "max_iter": 300, "random_state": loop.seed}
        return fit_linear(network, "lasso", self.strengths, network.features, train, validation, loop, **options)

    def _thresholds(self, weights: np.ndarray) -> np.ndarray:
        return np.quantile(weights[..., *np.triu_indices(weights.shape[-1], 1)], 1 - self.density, axis=(0, 2))

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        assert isinstance(network, NetworkModel)
        return single_frames("measures", network.features(examples))

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """`selected_features`: every coefficient that is not zero, per standard deviation of its feature."""
        assert isinstance(network, NetworkModel)
        weight, classes = network.weight.cpu().numpy(), np.array(test.classes or ["rating"])
        if len(classes) == 2:
            weight, classes = weight[1:] - weight[:1], classes[1:]
        rows, columns = np.nonzero(weight)
        table = {
            "class": classes[rows],
            "feature": np.array(network.names)[columns],
            "coefficient": weight[rows, columns],
        }
        return {"selected_features": pd.DataFrame(table)}

    def summarise(self, tables: Tables, planted_lags: Mapping[str, float]) -> dict[str, Any]:
        if "selected_features" not in tables:
            return {}
        table = tables["selected_features"].astype({"coefficient": float})
        models = len(tables["predictions"].drop_duplicates([key for key in ("fold", "subject") if key in table]))
        found = (
            table.groupby(["feature", "class"])["coefficient"].agg(share_of_models="size", coefficient="sum") / models
        )
        ranked = found.sort_values("coefficient", key=np.abs, ascending=False).head(20)
        return {"selected_features": ranked.reset_index().to_dict("records")}

    def describe(self, layout: Layout, examples: Examples) -> Tables:
        """`class_networks`: in each class and window of an example, each edge's mean weight and how often it is on."""
        weights = [frames["weights"].numpy() for frames in examples]
        usual = np.ma.masked_invalid(np.concatenate(weights)).mean(axis=0).filled(0)
        weights = [np.where(np.isnan(weight), usual, weight) for weight in weights]  # as the models see a masked edge
        centre = usual * (self.threshold == "per_edge")
        thresholds = self._thresholds(np.concatenate(weights) - centre)[:, None, None]
        nodes, tables = self.node_names(layout), []
        u, v = np.triu_indices(len(nodes), 1)
        for target, name in enumerate(examples.classes):
            own = [weights[row] for row in np.flatnonzero(examples.targets == target)]
            for step in range(int(np.median([len(weight) for weight in own])) if own else 0):
                present = np.stack([weight[step] for weight in own if len(weight) > step])
                means, shares = present.mean(axis=0)[:, u, v], (present - centre > thresholds).mean(axis=0)[:, u, v]
                edges = pd.DataFrame(list(combinations(nodes, 2)), columns=["source", "target"])
                for measure, mean, share in zip(self.measures, means, shares, strict=True):
                    keys = {"class": name, "measure": measure, "time": step * self.hop_s}
                    tables.append(
                        edges.assign(**keys, weight=mean, share_on=share)[[*keys, *edges, "weight", "share_on"]]
                    )
        return {"class_networks": pd.concat(tables, ignore_index=True)}


def _merge(weights: np.ndarray, sizes: list[int]) -> np.ndarray:
    """The mean over the channel pairs of each pair of modalities. A lone channel is paired with itself."""
    members = np.repeat(np.eye(len(sizes)), sizes, axis=1)
    counted = 1 - np.diag(np.repeat(np.array(sizes) > 1, sizes).astype(float))
    return members @ (weights * counted) @ members.T / (members @ counted @ members.T)
