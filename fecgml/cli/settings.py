"""Settings and classes that users bring."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from fecgml.errors import SettingError, require


def parse_settings(pairs: Sequence[str]) -> dict[str, Any]:
    """`--set KEY=VALUE` flags; a value is read as YAML."""
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        require(key and equals, f"--set takes KEY=VALUE, not {pair!r}.")
        try:
            settings[key.strip()] = yaml.safe_load(value)
        except yaml.YAMLError as error:
            raise SettingError(
                f"--set {pair}: the value cannot be read. Write a number, a word or a list like [1,2]."
            ) from error
    return settings


def allow_local_classes() -> None:
    """Let a `_target_` name a module in the working folder. It comes last, so it shadows nothing."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
