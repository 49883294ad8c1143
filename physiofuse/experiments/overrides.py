"""Composing `conf/` with Hydra, and its errors in a user's terms. Needs no torch, so a typo fails fast."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from physiofuse.experiments.inheritance import inherit
from physiofuse.support.errors import PhysiofuseError, first_line, listed, shown, suggestion
from physiofuse.support.releases import CONFIG_VERSION, NETWORK_KEYS
from physiofuse.support.resources import resource

PLACES = ("cache_dir", "parallel", "logger")
"""The keys that change where a run works and reports, and none of its results."""

OmegaConf.register_new_resolver("physiofuse.max", max, replace=True)
OmegaConf.register_new_resolver(
    "physiofuse.if", lambda condition, then, otherwise: then if condition else otherwise, replace=True
)

_NO_NETWORK = "This method has its own network. network=NAME goes with experiment=aligned_fusion."


def plain(config: DictConfig) -> dict[str, Any]:
    """Hydra's config as ordinary values."""
    try:
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise PhysiofuseError(f"{error.full_key} is not set. Add {error.full_key}=VALUE.") from None
    return dict(values)


def as_yaml(values: dict[str, Any]) -> str:
    """A config's values as YAML text."""
    return OmegaConf.to_yaml(values)


@dataclass(frozen=True)
class Command:
    """What a user asked for. `folders` hold more config groups."""

    overrides: tuple[str, ...]
    folders: tuple[Path, ...] = ()
    config_name: str = "train"
    folder: Path | None = None
    """The `hydra.run.dir` among the overrides."""
    inherited: Mapping[str, Any] = field(default_factory=dict)
    """Values by dotted key, from a checkpoint or from unfinished work, which take the place of the defaults."""

    @classmethod
    def of(cls, overrides: Sequence[str], config_dir: str | PathLike[str] | None = None) -> "Command":
        named = [text.partition("=")[2] for text in overrides if text.startswith("hydra.run.dir=")]
        folder = Path(re.sub(r"^(['\"])(.*)\1$", r"\2", named[-1])).expanduser() if named else None
        others = tuple(text for text in overrides if not text.startswith("hydra.run.dir="))
        return cls(others, (Path(config_dir),) if config_dir else (), folder=folder)

    @property
    def keys(self) -> list[str]:
        return [text.partition("=")[0].lstrip("+~") for text in self.overrides if not text.startswith("hydra")]

    @property
    def only_places(self) -> bool:
        """Whether it says at most where to work, and nothing of what to run."""
        places = ("trainer", "trainer.accelerator", "trainer.devices", "trainer.strategy")
        return self.config_name == "train" and all(
            key in places or key.partition(".")[0] in PLACES for key in self.keys
        )

    def inheriting(self, values: Mapping[str, Any]) -> "Command":
        return replace(self, inherited={**self.inherited, **values})

    def compose(self, *more: str) -> dict[str, Any]:
        """The config's values, under the overrides and then `more`."""
        return self._compose(*more) if more else deepcopy(self._values)

    @cached_property
    def _values(self) -> dict[str, Any]:
        """Hydra takes a tenth of a second, and a run asks for these several times."""
        return self._compose()

    def _compose(self, *more: str) -> dict[str, Any]:
        overrides = quote_paths([*self.overrides, *more])
        with short_errors(overrides), _own_hydra(resource("conf"), *self.folders):
            values = plain(_composed(self.config_name, overrides))
        if not self.folders:  # a user's own files may be of any age
            values["format_version"] = CONFIG_VERSION
        named = Command(tuple(overrides)).keys
        for key in NETWORK_KEYS:
            if f"network.{key}" in named and key in values.get("method", ()):
                values["method"][key] = None
        if self.inherited and self.config_name == "train":
            inherit(values, self.inherited, self._defaults(), named)
        return values

    def _defaults(self) -> dict[str, Any]:
        """The values of the built-in experiment, method and search space that this command chooses."""
        choices = []
        for text in self.overrides:
            group, _, name = text.partition("=")
            if group in ("experiment", "method", "network", "sweep") and name in _options(group):
                choices.append(text)
        return Command(tuple(choices)).compose()


def _composed(name: str, overrides: list[str]) -> DictConfig:
    """Hydra will not put a list in place of a range, or a range in place of a list, until that is set to null."""
    try:
        return hydra.compose(name, overrides)
    except HydraException as error:
        clash = re.match(r"Error merging override \+*(sweep\.space\.[^=]+)=", str(error))
        if not clash or (emptied := f"{clash[1]}=null") in overrides:
            raise
        place = next(n for n, text in enumerate(overrides) if text.lstrip("+").startswith(f"{clash[1]}="))
        return _composed(name, [*overrides[:place], emptied, *overrides[place:]])


def stored_values(path: Path) -> dict[str, Any]:
    """The `config.yaml` of a run."""
    try:
        values: Any = OmegaConf.to_container(OmegaConf.load(path))
        return {key: value for key, value in values.items() if key not in ("defaults", "hydra")}
    except Exception as error:  # YAML's own errors among them
        raise PhysiofuseError(f"{shown(path)} is damaged: {first_line(error)}. Repeat the run's command.") from None


def compose(overrides: Sequence[str]) -> dict[str, Any]:
    """The values of `conf/train.yaml` under `overrides`."""
    return Command.of(overrides).compose()


@contextmanager
def _own_hydra(first: Path, *others: Path) -> Iterator[None]:
    """Search these folders in order. Hydra keeps its state in singletons, which our caller may be using."""
    singletons: dict[Any, Any] = Singleton._instances
    kinds = (GlobalHydra, JobRuntime, VersionBase)
    theirs = {kind: singletons.pop(kind) for kind in kinds if kind in singletons}
    try:
        hydra.version.setbase("1.3")
        search_path = create_config_search_path(str(first))
        for folder in others:
            search_path.prepend("command-line", f"file://{folder.absolute()}", SearchPathQuery(provider="schema"))
        Hydra.create_main_hydra2("train", search_path)
        yield
    finally:
        for kind in kinds:
            singletons.pop(kind, None)
        singletons.update(theirs)


_PATH_KEY = re.compile(r"\+{0,2}(\S*[._])?(root|dir|checkpoint|csv|storage)")


def quote_paths(arguments: Sequence[str], *, multirun: bool = False) -> list[str]:
    """Quote paths, so that Hydra's grammar leaves their spaces, commas, brackets and equals signs alone."""
    quoted = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        is_plain = not value or value == "null" or value[0] in "'\"" or "${" in value
        is_grid = multirun and "," in value and not key.startswith("hydra.") and not os.path.lexists(value)
        if equals and _PATH_KEY.fullmatch(key) and not is_plain:
            argument = f"{key}={','.join(map(_quoted, value.split(','))) if is_grid else _quoted(value)}"
        quoted.append(argument)
    return quoted


def _quoted(text: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), text) + "'"


@contextmanager
def short_errors(overrides: Sequence[str]) -> Iterator[None]:
    """Turn Hydra's and OmegaConf's exceptions into messages that name the key and a remedy."""
    for group, _, name in (override.lstrip("+").partition("=") for override in overrides):
        if group in _groups() and re.fullmatch(r"null|true|false|[\d.]+", name, re.I):  # Hydra would crash
            raise PhysiofuseError(f"{group}={name} does not exist. Choose from: {listed(_options(group), 40)}.")
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").partition("/")
        if not name:
            raise PhysiofuseError(f"{first_line(error)}. Check --config-dir and --config-name.") from None
        options = _options(group) or list(error.options or [])
        raise PhysiofuseError(f"{group}={name} does not exist. Choose from: {listed(options, 40)}.") from None
    except OverrideParseException as error:
        raise PhysiofuseError(f"{error.override} is not understood. Write KEY=VALUE, and lists as [a,b].") from None
    except (HydraException, OmegaConfBaseException) as error:
        unknown = re.match(r"Could not override '([^']+)'\.\s+To append", str(error))
        if unknown:
            raise PhysiofuseError(_unknown_key(unknown[1], overrides)) from None
        if re.match(r"(In '.*': )?Could not override 'network", str(error)):
            raise PhysiofuseError(_NO_NETWORK) from None
        several = re.match(r"Ambiguous value for argument '(.+)'", str(error))
        if several:
            raise PhysiofuseError(
                f"{several[1]} gives several values. Write a list as [a,b], or run a grid with train -m."
            ) from None
        raise PhysiofuseError("\n".join(str(error).strip().splitlines()[:3]) or first_line(error)) from None


def _groups() -> list[str]:
    return [path.name for path in resource("conf").iterdir() if path.is_dir()]


def _options(group: str) -> list[str]:
    folder = resource("conf") / group
    return [path.relative_to(folder).with_suffix("").as_posix() for path in sorted(folder.rglob("*.yaml"))]


def _unknown_key(key: str, overrides: Sequence[str]) -> str:
    if key in ("ckpt_path", "resume", "trainer.ckpt_path"):
        return f"{key} is not a setting. A run resumes from its folder: physiofuse train hydra.run.dir=FOLDER"
    groups = _groups()
    choices = [override for override in overrides if override.partition("=")[0] in groups and "," not in override]
    try:
        with _own_hydra(resource("conf")):
            keys = [*groups, *_keys(OmegaConf.to_container(hydra.compose("train", choices)))]
    except HydraException:
        return f"{key} is not a setting. Add --cfg job to list them."
    if key.partition(".")[0] == "network" and not any(name.startswith("network.") for name in keys):
        return _NO_NETWORK
    parent, _, leaf = key.rpartition(".")
    if parent in groups and (owners := [name for name in _options(parent) if _has(parent, name, leaf)]):
        return f"{key} is not a setting of the chosen {parent}. It goes with {parent}={' or '.join(owners)}."
    siblings = [name for name in keys if name.rpartition(".")[0] == parent and not name.endswith("_target_")]
    extra = f" For another argument of Lightning's Trainer, write +{key}=VALUE." if parent == "trainer" else ""
    return f"{key} is not a setting. {suggestion(key, siblings or keys)}{extra}"


def _has(group: str, option: str, key: str) -> bool:
    return key in list(OmegaConf.load(resource("conf") / group / f"{option}.yaml"))


def _keys(values: Any, prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
