"""Temporal networks of joint recurrence, and logistic regression on their measures (Fan et al.)."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from physiofuse.features.courses import courses
from physiofuse.features.examples import Examples
from physiofuse.features.frames import cut, frame_count
from physiofuse.features.history import PAST, SUMMARIES, pasts_of
from physiofuse.methods.base import Tables
from physiofuse.methods.families import Family, OnBodyFrames
from physiofuse.methods.recurrence_body import BodyRecurrence, Design
from physiofuse.nn.classical import Logistic
from physiofuse.preprocessing.layout import Layout
from physiofuse.recurrence.embedding import choose_delay, choose_dimension
from physiofuse.recurrence.features import feature_names, known_mean, merged, network_features
from physiofuse.recurrence.plots import MAX_STATES, joint_measures, recurrence_plots
from physiofuse.signals.filters import resample
from physiofuse.signals.trial import Trial
from physiofuse.support.errors import PhysiofuseError
from physiofuse.training.feeding import batches
from physiofuse.training.linear import CValues, LinearModel, fit_linear, single_frames
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Batch, Packed

Shapes = Mapping[str, tuple[int, ...]]

_LEAST_FRAMES = 4
_NETWORK_SCALE = 0.25  # the measures of a network of a few steps are many and noisy, so they are penalised more
_FITTED_EXAMPLES = 500  # enough for quantiles


class RecurrenceNetwork(Family):
    """What both kinds of frame share. `conf/method/recurrence_network.yaml` explains the settings."""

    name: ClassVar[str] = "recurrence_network"
    earlier_names: ClassVar = {"strengths": "C_values"}

    nodes: Literal["modalities", "channels"]
    measures: Annotated[tuple[Literal["jdet", "jlam", "jrr"], ...], Field(min_length=1, max_length=3)]
    dim: Annotated[int, Field(ge=1, le=1000)] | None
    delay: PositiveInt | None
    max_dim: Annotated[int, Field(ge=1, le=1000)]
    recurrence_rate: Annotated[float, Field(gt=0, lt=1)]
    min_line: Annotated[int, Field(ge=1, le=63)]
    mean_lengths: bool
    threshold: Literal["per_edge", "global"]
    density: Annotated[float, Field(gt=0, lt=1)]
    kinds: Annotated[tuple[Literal["network", "weights", "levels"], ...], Field(min_length=1)]
    penalty: Literal["lasso", "ridge"]
    C_values: CValues

    @abstractmethod
    def node_names(self, layout: Layout) -> list[str]:
        """The name of each node."""

    @abstractmethod
    def edge_weights(self, layout: Layout, examples: Examples) -> tuple[list[np.ndarray], float]:
        """Each example's `(steps, measures, nodes, nodes)` weights, and the seconds between steps."""

    def fit_regression(
        self, network: Logistic, matrix: Any, train: Examples, validation: Examples, loop: Loop
    ) -> dict[str, float]:
        """Fit the weights of `network` on `matrix(examples)`, with `C` chosen on `validation`."""
        options: dict[str, Any] = {"max_iter": 300, "random_state": loop.seed}
        if self.penalty == "lasso":
            options["solver"] = "liblinear" if len(np.unique(train.targets)) == 2 else "saga"
        return fit_linear(network, self.penalty, self.C_values, matrix, train, validation, loop, **options)

    def _thresholds(self, weights: np.ndarray) -> np.ndarray:
        return np.quantile(weights[..., *np.triu_indices(weights.shape[-1], 1)], 1 - self.density, axis=(0, 2))

    def explain(self, network: nn.Module, layout: Layout, test: Examples) -> Tables:
        """`selected_features`: every coefficient that is not zero, per standard deviation of its feature."""
        assert isinstance(network, SampleRecurrence | BodyRecurrence)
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
        weights, step_s = self.edge_weights(layout, examples)
        usual = np.ma.masked_invalid(np.concatenate(weights)).mean(axis=0).filled(0)
        weights = [np.where(np.isnan(weight), usual, weight) for weight in weights]  # as the models see a masked edge
        centre = usual if self.threshold == "per_edge" else np.zeros_like(usual)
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
                    keys = {"class": name, "measure": measure, "time": step * step_s}
                    tables.append(
                        edges.assign(**keys, weight=mean, share_on=share)[[*keys, *edges, "weight", "share_on"]]
                    )
        return {"class_networks": pd.concat(tables, ignore_index=True)}


class SampleRecurrence(LinearModel):
    """The edge threshold of each measure, the scaling of the features, and the regression on them."""

    thresholds: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, names: list[str], kinds: tuple[str, ...], n_measures: int, n_classes: int) -> None:
        super().__init__(len(names), n_classes)
        self.names, self.kinds = names, kinds
        self.register_buffer("thresholds", torch.zeros(n_measures))
        self.register_buffer("mean", torch.zeros(len(names)))
        self.register_buffer("deviation", torch.ones(len(names)))

    def features(self, examples: Examples) -> np.ndarray:
        """`(examples, features)` in the order of `names`, scaled."""
        thresholds = self.thresholds.cpu().numpy()
        rows = [network_features(frames["weights"].numpy()[None], thresholds, self.kinds) for frames in examples]
        return (np.concatenate(rows) - self.mean.cpu().numpy()) / self.deviation.cpu().numpy()


class RecurrenceOnSamples(RecurrenceNetwork):
    """As published: a frame is the network of one window of samples."""

    reads_frames: ClassVar[str | None] = "samples"
    feature_settings: ClassVar[frozenset[str]] = frozenset(
        {"nodes", "measures", "sfreq", "dim", "delay", "max_dim", "recurrence_rate", "min_line", "mean_lengths"}
    )

    sfreq: Annotated[PositiveFloat, Field(le=4096)]
    network_s: None
    kinds: Annotated[tuple[Literal["network", "weights"], ...], Field(min_length=1)]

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
            weights = merged(weights, np.repeat(np.arange(len(parts)), [len(part) for part in parts]))
        return {"weights": weights}

    def mask(self, arrays: dict[str, np.ndarray], layout: Layout, modality: str, frames: np.ndarray) -> bool:
        """Every edge of its nodes."""
        masked = frames[:, None] & np.array([name.partition(" ")[0] == modality for name in self.node_names(layout)])
        arrays["weights"][...] = np.where((masked[:, :, None] | masked[:, None])[:, None], np.nan, arrays["weights"])
        return True

    def scale_axes(self, feature: str) -> tuple[int, ...] | None:
        return (0,) if self.threshold == "per_edge" else (0, 2, 3)

    def build(self, layout: Layout, shapes: Shapes, n_classes: int) -> SampleRecurrence:
        names = feature_names(self.measures, self.node_names(layout), self.kinds)
        return SampleRecurrence(names, self.kinds, len(self.measures), n_classes)

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        assert isinstance(network, SampleRecurrence)
        network.thresholds.copy_(
            torch.tensor(self._thresholds(torch.cat([frames["weights"] for frames in train]).numpy()))
        )
        network.mean.zero_()
        network.deviation.fill_(1)
        unscaled = network.features(train)
        network.mean.copy_(torch.tensor(unscaled.mean(axis=0)))
        network.deviation.copy_(torch.tensor(np.where(unscaled.std(axis=0) > 1e-6, unscaled.std(axis=0), 1)))
        return self.fit_regression(network, network.features, train, validation, loop)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        assert isinstance(network, SampleRecurrence)
        return single_frames("measures", network.features(examples))

    def edge_weights(self, layout: Layout, examples: Examples) -> tuple[list[np.ndarray], float]:
        return [frames["weights"].numpy() for frames in examples], self.hop_s


class RecurrenceOnBody(OnBodyFrames, RecurrenceNetwork):
    """A frame holds named measures, and a network is the joint recurrence of their courses over `network_s`."""

    reads_frames: ClassVar[str | None] = "body"

    network_s: PositiveFloat

    def _values(self, layout: Layout) -> list[tuple[str, str]]:
        """The name of each value, which is one measure of one channel, and of its node.

        A network needs two nodes. So the measures of a lone modality or channel are nodes of their own.
        """
        channels = {modality: self.channel_names(layout, modality) for modality in layout}
        is_lone = (len(layout) if self.nodes == "modalities" else sum(map(len, channels.values()))) < 2
        values = []
        for modality, names in channels.items():
            for channel, measure in product(names, self.measure_names(modality)):
                node = modality if self.nodes == "modalities" else f"{modality} {channel}"
                name = f"{modality} {channel} {measure}" if len(names) > 1 else f"{modality} {measure}"
                values.append((name, f"{modality} {measure}" if is_lone else node))
        return values

    def node_names(self, layout: Layout) -> list[str]:
        return list(dict.fromkeys(node for _, node in self._values(layout)))

    def check(self, layout: Layout) -> list[str]:
        if len(self.node_names(layout)) < 2:
            raise PhysiofuseError("A network needs two nodes. Add to data.modalities, or to method.body.measures.")
        return super().check(layout)

    def build(self, layout: Layout, shapes: Shapes, n_classes: int) -> BodyRecurrence:
        values, nodes = self._values(layout), self.node_names(layout)
        width = frame_count(min(self.network_s, self.segment_s or np.inf), self.window_s, self.hop_s)
        design = Design(
            modalities=list(layout),
            shapes=[shapes[modality] for modality in layout],
            nodes=nodes,
            node_of=np.array([nodes.index(node) for _, node in values]),
            width=min(max(width, _LEAST_FRAMES), MAX_STATES),
            measures=self.measures,
            kinds=self.kinds,
            min_line=self.min_line,
            mean_lengths=self.mean_lengths,
        )
        titles = []
        if "weights" in self.kinds:
            titles += [measure.upper().removeprefix("J") for measure in self.measures]
        if "levels" in self.kinds:
            titles.append("level")
        if next(iter(layout)) + PAST in shapes:
            titles += SUMMARIES
        of_values = [f"{title} of {name}" for title in titles for name, _ in values]
        return BodyRecurrence(design, feature_names(self.measures, nodes, self.kinds) + of_values, n_classes)

    def pack(self, network: nn.Module, examples: Examples) -> Packed:
        return replace(super().pack(network, examples), per_example=pasts_of(examples))

    def fit(self, network: nn.Module, train: Examples, validation: Examples, loop: Loop) -> dict[str, float]:
        assert isinstance(network, BodyRecurrence)
        self._fit_networks(network, train)
        parts = [part for part in (train, validation) if len(part)]
        unscaled = {
            part: np.concatenate(list(map(network.unscaled, _all_of(self.pack(network, part))))) for part in parts
        }
        mean = known_mean(unscaled[train], axis=0)
        deviation = np.sqrt(known_mean((unscaled[train] - mean) ** 2, axis=0))
        if len(self.kinds) > 1:
            of_network = feature_names(self.measures, network.design.nodes, ["network"])
            deviation[np.isin(network.names, of_network)] /= _NETWORK_SCALE
        network.mean.copy_(torch.tensor(mean))
        network.deviation.copy_(torch.tensor(np.where(deviation > 1e-6, deviation, 1)))
        return self.fit_regression(
            network, lambda part: network.scaled(unscaled[part]).cpu().numpy(), train, validation, loop
        )

    def _fit_networks(self, network: BodyRecurrence, examples: Examples) -> None:
        some = super().pack(
            network, examples.subset(np.arange(0, len(examples), -(-len(examples) // _FITTED_EXAMPLES)))
        )
        network.fit_embedding(_all_of(some), self.dim, self.delay, self.max_dim, self.recurrence_rate)
        network.fit_thresholds(_all_of(some), self.density, self.threshold == "per_edge")

    def edge_weights(self, layout: Layout, examples: Examples) -> tuple[list[np.ndarray], float]:
        network, weights = self.build(layout, examples.shapes, 1), list[np.ndarray]()
        self._fit_networks(network, examples)
        for batch in _all_of(super().pack(network, examples)):
            by_row: dict[int, np.ndarray] = {}
            for rows, values in courses(batch, list(layout)):
                by_row |= dict(zip(rows, network.weights(values)[0], strict=True))
            weights += [by_row[row] for row in sorted(by_row)]
        return weights, network.design.width // 2 * self.hop_s


def _all_of(items: Packed) -> Iterator[Batch]:
    return batches(items, items.device, 512)
