"""From Hydra's config to typed settings. Every key is checked here, before any work."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import hydra
from omegaconf import OmegaConf
from pydantic import NonNegativeInt, PositiveFloat, SerializeAsAny

from physiofuse.datasets.base import Dataset
from physiofuse.datasets.memory import Memory
from physiofuse.evaluation.splits import Protocol
from physiofuse.experiments.overrides import PLACES, Command, stored_values
from physiofuse.experiments.parallel import Parallel
from physiofuse.methods.base import Method
from physiofuse.models.checkpoint import format_version
from physiofuse.models.finetuning import Finetune
from physiofuse.models.scaling import Scaling
from physiofuse.preprocessing.pipeline import Preprocess
from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.support.releases import completed, current_path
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
    refit: bool
    cache_dir: UserPath | None
    data: SerializeAsAny[Dataset]
    preprocess: Preprocess
    method: SerializeAsAny[Method]
    protocol: Protocol
    optimizer: Optimizer
    trainer: Trainer
    parallel: Parallel
    logger: Logger
    finetune: Finetune

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Config":
        if values.get("sweep"):
            raise PhysiofuseError("sweep=NAME is a search. Start it with `physiofuse sweep`, or leave it out.")
        values = completed(cls, values)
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
        parts["data"] = dataset_from(values.get("data"))
        parts["method"] = _instantiate(values.get("method"), "method", Method)
        if not parts["method"].supervised:
            parts["data"] = parts["data"].without_labels()
        # A key that starts with an underscore exists only for other keys to refer to.
        config = cls.parse({**{key: value for key, value in values.items() if not key.startswith("_")}, **parts})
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
        values = self.model_dump(mode="json")
        for key in ("data", "method"):
            kind = type(getattr(self, key))
            values[key] = {"_target_": f"{kind.__module__}.{kind.__qualname__}", **values[key]}
        return values

    def identity(self) -> dict[str, Any]:
        """The values that decide the results. A run or a sweep resumes only under the same."""
        values = {key: value for key, value in self.to_dict().items() if key not in PLACES}
        return {**values, "trainer": values["trainer"] | ANYWHERE}

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """The keys in which the `identity` that any release stored is another. It imports nothing that that names."""
        stored = completed(Config, stored)
        if isinstance(stored.get("trainer"), Mapping):
            stored["trainer"] = {**stored["trainer"], **ANYWHERE}

        def is_same(part: Any, mine: Any, theirs: Any) -> bool:
            if not isinstance(part, Settings) or not isinstance(theirs, Mapping):
                return bool(mine == theirs)
            theirs = completed(type(part), theirs)
            target = current_path(theirs.pop("_target_", ""))
            try:
                values = type(part).parse(theirs).model_dump(mode="json")
            except PhysiofuseError:
                return False
            return {**values, "_target_": target} == {"_target_": "", **mine}

        return [key for key, mine in self.identity().items() if not is_same(getattr(self, key), mine, stored.get(key))]

    def to_yaml(self) -> str:
        """A config that Hydra can run by itself."""
        base: Any = OmegaConf.to_container(OmegaConf.load(resource("conf") / "train.yaml"))
        defaults = [entry for entry in base["defaults"] if entry == "_self_" or "override" in str(entry)]
        return OmegaConf.to_yaml({"defaults": defaults, **self.to_dict(), "hydra": base["hydra"]})


def readings(command: Command) -> list[Command]:
    """The command for new work, and then as each earlier release would have read it, for work that one began."""
    return [_for_new_work(command, command.compose()), *command.as_released()]


def _for_new_work(command: Command, values: Mapping[str, Any]) -> Command:
    """To start from an earlier release's checkpoint is new work too, under the defaults that fit that model."""
    if not (start := (values.get("finetune") or {}).get("checkpoint")):
        return command
    version = format_version(str(start))
    return next((each for each in command.as_released() if each.release == version), command)


def configure(command: Command, begun: Mapping[str, Any] | None = None) -> Config:
    """The config of `command`. `begun` is the identity of the unfinished run that it may be meant to resume."""
    values = command.compose()
    if (new := _for_new_work(command, values)) is not command:
        values = new.compose()
    if "ablation" in command.keys and not {"experiment", "method"} & set(command.keys) and values["name"] == "run":
        raise PhysiofuseError("An ablation lies over an experiment. Add experiment=hetemotionnet.")
    config = Config.from_dict(values)
    if begun is None or not config.differences(begun):
        return config
    configs = [config, *(Config.from_dict(each.compose()) for each in command.as_released())]
    return min(configs, key=lambda each: len(each.differences(begun)))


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
    return [*overrides, *["data=memory"] * (trials is not None)]


def holding(config: Config, trials: Any) -> Config:
    if trials is None or not isinstance(config.data, Memory):
        return config
    return config.replace(data=config.data.holding(trials))


def dataset_from(values: Any) -> Dataset:
    return _instantiate(values, "data", Dataset)


def _instantiate(values: Any, key: str, base: Any) -> Any:
    if not isinstance(values, Mapping) or "_target_" not in values:
        raise PhysiofuseError(f"{key} must be a config group with a _target_. Choose one with {key}=NAME.")
    values = dict(values)
    target = values.pop("_target_")
    kind = _imported(f"{key}._target_", target)
    if not (isinstance(kind, type) and issubclass(kind, Settings) and issubclass(kind, base)):
        raise PhysiofuseError(f"{key}._target_={target} is not a subclass of {base.__name__}.")
    for name, path in (kind.imports(values) if issubclass(kind, Method) else {}).items():
        _imported(f"{key}.{name}", path)
    return kind.parse(values, key)


def _imported(key: str, path: str) -> Any:
    try:
        return hydra.utils.get_object(current_path(path))
    except (ImportError, ValueError) as error:
        raise PhysiofuseError(
            f"{key}={path} cannot be imported: {first_line(error.__cause__ or error)}. "
            "Check its spelling, and that its folder is on PYTHONPATH."
        ) from None
