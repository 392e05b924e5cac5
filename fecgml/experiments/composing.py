"""From a command line of Hydra overrides to checked configs, one for each point of a sweep."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fecgml.errors import SettingError, require, unknown_name
from fecgml.experiments.schemas import register_schemas
from fecgml.locations import shipped
from fecgml.targets import STAGE_GROUPS, completed, config_files

# These take any key here; it is then checked against the signature of their `_target_`.
TARGET_GROUPS = ("data", "test_data", "task", "model", "optimizer", "split", *STAGE_GROUPS)
CHOICE_GROUPS = (*TARGET_GROUPS, "trainer", "launcher", "experiment")
_TEXT_KEYS = re.compile(r"output_dir|start_from|.*\.(path|subject_pattern)")


@dataclass(frozen=True)
class Run:
    config: dict[str, Any]  # resolved, with every default filled in
    choices: dict[str, Any]  # the option taken in each group
    settings: dict[str, Any]  # what the command line set, by key
    overrides: list[str]


def _for_hydra(override: str, multirun: bool) -> str:
    key, equals, value = override.partition("=")
    if _TEXT_KEYS.fullmatch(key) and not re.match(r"['\"]|null$|.*\$\{", value) and not (multirun and "," in value):
        value = (
            "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + ("\\'" if found[2] else ""), value) + "'"
        )  # a path may hold any letter
    if key.lstrip("+") == "test_data":
        key = "data@test_data"
    elif key in ("+experiment", "+launcher"):
        key = key[1:]
    elif "." in key and key.partition(".")[0] in (*TARGET_GROUPS, "extractor"):
        key = f"++{key}"
    return key + equals + value


def _explained(error: Exception) -> SettingError:
    text = " ".join(str(error).split("Config search path")[0].split("See https://")[0].split())
    cause = error.__cause__
    if missing := re.search(r"Could not override '([^']+)'\. To append", text):
        guess = "".join(f" Did you mean {name!r}?" for name in get_close_matches(missing[1], CHOICE_GROUPS, 1, 0.8))
        return SettingError(f"there is no setting {missing[1]!r}.{guess} See them all with --cfg.")
    if cause is not None and str(cause).strip():
        text += ": " + str(cause).splitlines()[0]
    return SettingError(text.rstrip(".") + ". Overrides are written key=value; see --help.")


class Composer:
    def __init__(self, config_name: str, config_dirs: Sequence[Path] = ()) -> None:
        for folder in config_dirs:
            require(folder.is_dir(), f"the config folder {folder} does not exist. Check --config-dir.")
        self.config_name, self.config_dirs = config_name, [folder.absolute() for folder in config_dirs]
        register_schemas()

    @contextmanager
    def hydra(self) -> Iterator[None]:
        try:
            with initialize_config_dir(str(shipped("conf")), version_base="1.3", job_name=f"fecgml-{self.config_name}"):
                yield
        except (HydraException, OmegaConfBaseException) as error:
            raise _explained(error) from error

    def search_path(self) -> list[str]:
        return (
            [f"hydra.searchpath={json.dumps([f'file://{folder}' for folder in self.config_dirs], ensure_ascii=False)}"]
            if self.config_dirs
            else []
        )

    def runs(self, overrides: Sequence[str], multirun: bool) -> list[Run]:
        with self.hydra():
            parser = OverridesParser.create(GlobalHydra.instance().config_loader())
            parsed = parser.parse_overrides([_for_hydra(override, multirun) for override in overrides])
            for override in parsed:
                require(
                    multirun or not override.is_sweep_override(),
                    f"{override.key_or_group} lists several values. Add -m to sweep them.",
                )
            first = list(BasicSweeper.split_arguments(parsed, None)[0][0])
            # An experiment may bring a sweep of its own, which the command line overrules key by key.
            first_run, swept = self._run(first, parser)
            given = {override.key_or_group for override in parsed}
            own = [_for_hydra(f"{key}={values}", True) for key, values in (swept or {}).items() if key not in given]
            points = BasicSweeper.split_arguments(parser.parse_overrides(own) + parsed, None)[0]
            return [first_run if list(point) == first else self._run(list(point), parser)[0] for point in points]

    def _run(self, overrides: list[str], parser: OverridesParser) -> tuple[Run, Any]:
        """The run, and the sweep that its config brings."""
        settings = {each.package or each.key_or_group: each.value() for each in parser.parse_overrides(overrides)}
        for key in set(settings) & set(CHOICE_GROUPS):
            options = config_files(key.removeprefix("test_"), self.config_dirs)
            if isinstance(settings[key], str) and settings[key] not in options:
                raise unknown_name(key, settings[key], sorted(options))
        composed: DictConfig = compose(self.config_name, [*self.search_path(), *overrides], return_hydra_config=True)
        choices = {str(group).split("@")[-1]: option for group, option in composed.hydra.runtime.choices.items()}
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        config: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
        listed = config.get("extractors")
        for name in listed if isinstance(listed, list) else []:
            if "." not in str(name) and name not in (known := config_files("extractor", self.config_dirs)):
                raise unknown_name("extractor", name, sorted(known))
        # Checking a group imports its class, so those in which a key may be misspelt come first.
        for group in sorted(TARGET_GROUPS, key=lambda group: not any(key.startswith(f"{group}.") for key in settings)):
            if config.get(group) is not None:
                require(
                    "_target_" in config[group],
                    f"{group} names no class. Choose one with {group}=NAME, or give it a _target_.",
                )
                config[group] = completed(config[group])
        return Run(
            config,
            choices,
            {key: value for key, value in settings.items() if not key.startswith("hydra")},
            overrides,
        ), composed.hydra.sweeper.params
