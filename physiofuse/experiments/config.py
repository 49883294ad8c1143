"""From Hydra's config to typed settings. Every key is checked here, before any work."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import hydra
from omegaconf import OmegaConf
from pydantic import Field, NonNegativeInt, PositiveFloat, SerializeAsAny

from physiofuse.datasets.base import Dataset
from physiofuse.datasets.memory import Memory
from physiofuse.evaluation.splits import Protocol
from physiofuse.experiments.inheritance import values_at
from physiofuse.experiments.overrides import PLACES, Command, stored_values
from physiofuse.experiments.parallel import Parallel
from physiofuse.methods.base import Method
from physiofuse.methods.measured import MeasuredMethod
from physiofuse.models.finetuning import Finetune
from physiofuse.models.scaling import Scaling
from physiofuse.nn.parts import Loss
from physiofuse.preprocessing.pipeline import Preprocess
from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.support.importing import importing_allowed
from physiofuse.support.releases import CONFIG_VERSION, changed_defaults, upgraded
from physiofuse.support.resources import resource
from physiofuse.support.settings import Settings, UserPath
from physiofuse.training.hardware import ANYWHERE, Trainer
from physiofuse.training.loggers import Logger
from physiofuse.training.loop import Optimizer


class Config(Settings):
    """One experiment. `conf/train.yaml` explains the keys."""

    name: str
    seed: NonNegativeInt
    task: Literal["classification", "regression"]
    scaling: Scaling
    calibration_s: PositiveFloat
    history_s: Annotated[float, Field(ge=0, le=86_400)]
    calibrate: bool
    refit: bool
    cache_dir: UserPath | None
    data: SerializeAsAny[Dataset]
    preprocess: Preprocess
    method: SerializeAsAny[Method]
    protocol: Protocol
    loss: Loss | None
    optimizer: Optimizer
    trainer: Trainer
    parallel: Parallel
    logger: Logger
    finetune: Finetune

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Config":
        if values.get("sweep"):
            raise PhysiofuseError("sweep=NAME is a search. Start it with `physiofuse sweep`, or leave it out.")
        version = values.get("format_version", 1)
        if version not in range(1, CONFIG_VERSION + 1):
            raise PhysiofuseError(
                f"The config has format_version={version}, and this release reads 1 to {CONFIG_VERSION}. "
                "Upgrade physiofuse."
            )
        data, method = _class_of(values.get("data"), "data", Dataset), _class_of(values.get("method"), "method", Method)
        values = upgraded(_network_into_method(values), data.lineage() | method.lineage())
        if "network" in values["method"] and "network" not in method.model_fields:
            raise PhysiofuseError(f"{method.name} has its own network. The network keys are for aligned_fusion.")
        groups: dict[str, type[Settings]] = {
            "preprocess": Preprocess,
            "protocol": Protocol,
            "optimizer": Optimizer,
            "trainer": Trainer,
            "parallel": Parallel,
            "logger": Logger,
            "finetune": Finetune,
        }
        parts: dict[str, Any] = {key: kind.parse(values.get(key), key) for key, kind in groups.items()}
        with importing_allowed():
            parts["data"] = _instantiate(data, values["data"], "data")
            parts["method"] = _instantiate(method, values["method"], "method")
            is_usual = values.get("loss") in (None, {"_target_": None})
            parts["loss"] = None if is_usual else Loss.parse(values["loss"], "loss")
        if parts["loss"] and parts["optimizer"].label_smoothing:
            raise PhysiofuseError("optimizer.label_smoothing belongs to the usual loss. Set it to 0 for another.")
        if not parts["method"].supervised:
            parts["data"] = parts["data"].without_labels()
        # A key that starts with an underscore exists only for other keys to refer to.
        config = cls.parse({**{key: value for key, value in values.items() if not key.startswith("_")}, **parts})
        if config.history_s and not (isinstance(config.method, MeasuredMethod) and config.method.supervised):
            raise PhysiofuseError(
                f"history_s needs named frames, which {config.method.name} lacks here. It goes with "
                "experiment=aligned_fusion, hetemotionnet, recurrence_network and baseline/features."
            )
        if config.protocol.name == "none" and not config.refit:
            raise PhysiofuseError("protocol=none only fits the model that is saved. Set refit=true.")
        config.trainer.check()
        config.logger.check()
        config.finetune.start(config.method)
        return config

    @property
    def calibration(self) -> float | None:
        """`calibration_s`, where the scaling uses it."""
        return self.calibration_s if self.scaling == "baseline" else None

    @property
    def is_rated(self) -> bool:
        return self.task == "regression" and self.method.supervised

    def check_scored(self, command: str) -> None:
        if not self.method.supervised:
            raise PhysiofuseError(f"`{command}` needs a score, and {self.method.name} predicts nothing. Use `train`.")

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `from_dict` reads back."""
        values = {"format_version": CONFIG_VERSION, **self.model_dump(mode="json")}
        for key in ("data", "method"):
            values[key] = {"_target_": _path_of(getattr(self, key)), **values[key]}
        return _network_beside_method({**values, "loss": values["loss"] or {"_target_": None}})

    def identity(self) -> dict[str, Any]:
        """The values that decide the results. A run or a sweep resumes only under the same."""
        values = {key: value for key, value in self.to_dict().items() if key not in PLACES}
        return {**values, "trainer": values["trainer"] | ANYWHERE}

    def brought_forward(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The `identity` that any release stored for this kind of method and data, in today's keys.

        No class that `stored` names is imported.
        """
        same = [key for key in ("data", "method") if _target_of(stored.get(key)) == _path_of(getattr(self, key))]
        classes = {name for key in same for name in getattr(self, key).lineage()}
        return _network_beside_method(upgraded(_network_into_method(stored), classes))

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """The keys in which the `identity` that any release stored differs from this config's."""
        theirs = _network_into_method(self.brought_forward(stored))
        if isinstance(theirs.get("trainer"), dict):
            theirs["trainer"] |= ANYWHERE
        return [
            key
            for key, mine in _network_into_method(self.identity()).items()
            if key != "format_version" and mine != _as_dumped(getattr(self, key), theirs.get(key))
        ]

    def to_yaml(self) -> str:
        """A config that Hydra can run by itself."""
        base: Any = OmegaConf.to_container(OmegaConf.load(resource("conf") / "train.yaml"))
        defaults = [entry for entry in base["defaults"] if entry == "_self_" or "override" in str(entry)]
        return OmegaConf.to_yaml({"defaults": defaults, **self.to_dict(), "hydra": base["hydra"]})


def for_new_work(command: Command) -> Command:
    """`command`, with the architecture and preprocessing of any checkpoint that it fine-tunes."""
    values = command.compose()
    if "ablation" in command.keys and not {"experiment", "method"} & set(command.keys) and values["name"] == "run":
        raise PhysiofuseError("An ablation lies over an experiment. Add experiment=hetemotionnet.")
    if not (values.get("finetune") or {}).get("checkpoint"):
        return command
    config = config_of(values)
    start = config.finetune.start(config.method)
    return command.inheriting(start.settings() if start else {})


def for_resuming(command: Command, begun: Mapping[str, Any]) -> Command:
    """`command`, under the defaults of the release that stored the identity `begun`."""
    keys = changed_defaults(begun)
    if not keys:
        return for_new_work(command)
    return command.inheriting(values_at(config_of(command.compose()).brought_forward(begun), keys))


def config_of(values: Mapping[str, Any]) -> Config:
    """The config of one run, whatever search `values` may also hold."""
    return Config.from_dict({key: value for key, value in values.items() if key != "sweep"})


def configure(command: Command, begun: Mapping[str, Any] | None = None) -> Config:
    """The config of `command`. `begun` is the identity of the unfinished run that it is meant to resume."""
    command = for_new_work(command) if begun is None else for_resuming(command, begun)
    return Config.from_dict(command.compose())


def resumed(command: Command, path: Path) -> Config:
    """The config that a run saved at `path`, to be run where `command` says."""
    stored, asked = stored_values(path), command.compose()
    was_spread = stored.get("parallel", {}).get("name", "none") != "none"
    if was_spread and "parallel" in command.keys and asked["parallel"]["name"] == "none":
        devices = stored["trainer"]["devices"]  # each model had one of them, and would now have all
        stored["trainer"]["devices"] = devices[:1] if isinstance(devices, list) else 1
    for key in command.keys:
        if key in PLACES:
            stored[key] = asked[key]
        elif key == "trainer":
            stored[key] |= {name: asked[key][name] for name in ANYWHERE}
    for group, _, name in (key.partition(".") for key in command.keys if "." in key):
        name = name.partition(".")[0]
        stored[group][name] = asked[group][name]
    return Config.from_dict(stored)


def in_memory(overrides: Sequence[str], trials: Any) -> list[str]:
    """`overrides`, with the data set that holds `trials` if any are given."""
    if trials is not None and any(text.startswith("data=") for text in overrides):
        raise PhysiofuseError("Both trials and data=NAME are given. Leave one out.")
    return list(overrides) if trials is None else [*overrides, "data=memory"]


def holding(config: Config, trials: Any) -> Config:
    """`config` with `trials` from memory as its data, if any are given."""
    if trials is None or not isinstance(config.data, Memory):
        return config
    return config.replace(data=config.data.holding(trials))


def dataset_from(values: Any) -> Dataset:
    """The data set that the `data` keys of a config describe."""
    return _instantiate(_class_of(values, "data", Dataset), values, "data")


def _class_of(values: Any, key: str, base: Any) -> Any:
    target = _target_of(values)
    if target is None:
        raise PhysiofuseError(f"{key} must be a config group with a _target_. Choose one with {key}=NAME.")
    kind = _imported(f"{key}._target_", target)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise PhysiofuseError(f"{key}._target_={target} is not a subclass of {base.__name__}.")
    return kind


def _instantiate(kind: Any, values: Mapping[str, Any], key: str) -> Any:
    return kind.parse({name: value for name, value in values.items() if name != "_target_"}, key)


def _network_into_method(values: Mapping[str, Any]) -> dict[str, Any]:
    """Users write `network` beside `method`. It is a setting of the method, which a checkpoint stores with the rest."""
    others = {key: value for key, value in values.items() if key != "network"}
    if values.get("network") is not None and isinstance(values.get("method"), Mapping):
        others["method"] = {**values["method"], "network": values["network"]}
    return others


def _network_beside_method(values: dict[str, Any]) -> dict[str, Any]:
    method = dict(values.get("method") or {})
    if "network" not in method:
        return values
    network = method.pop("network")
    return {**values, "method": method, "network": network}


def _target_of(values: Any) -> str | None:
    return values.get("_target_") if isinstance(values, Mapping) else None


def _path_of(part: Settings) -> str:
    kind = part.stored_class()
    return f"{kind.__module__}.{kind.__qualname__}"


def _as_dumped(like: Any, stored: Any) -> Any:
    """`stored` as the class of `like` would store it today, with that class's own defaults. None if it does not fit."""
    if not isinstance(like, Settings) or isinstance(like, Loss) or not isinstance(stored, Mapping):
        return stored
    target = {"_target_": stored["_target_"]} if "_target_" in stored else {}
    try:
        parsed = type(like).parse({key: value for key, value in stored.items() if key not in target})
    except PhysiofuseError:
        return None
    return target | parsed.model_dump(mode="json")


def _imported(key: str, path: str) -> Any:
    try:
        return hydra.utils.get_object(path)
    except (ImportError, ValueError) as error:
        raise PhysiofuseError(
            f"{key}={path} cannot be imported: {first_line(error.__cause__ or error)}. "
            "Check its spelling, and that its folder is on PYTHONPATH."
        ) from None
