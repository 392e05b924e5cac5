"""Runs commands into result stores, and keeps what benchmarks measured, so that nothing is done twice."""

import pickle
import shutil
import textwrap
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fecgml.errors import InputError
from fecgml.experiments.composing import Composer
from fecgml.experiments.contests import load_contests
from fecgml.experiments.ranking import Contest
from fecgml.experiments.running import run_command
from fecgml.experiments.store import Store, digest
from fecgml.storage import atomic_file
from fecgml.version import __version__


class Experiment:
    """Commands of `fecgml`, one on each line, that share a result store."""

    def __init__(self, name: str, *commands: str) -> None:
        self.name, self.commands = name, [each.split() for each in commands]

    def __str__(self) -> str:
        """As the manual shows them."""
        wrapped = (textwrap.wrap("fecgml " + " ".join(each), 110, break_long_words=False) for each in self.commands)
        return "\n".join(["```", *(" \\\n    ".join(lines) for lines in wrapped), "```"])


@dataclass
class Lab:
    folder: Path
    overrides: Sequence[str] = ()  # for every command, such as a launcher
    _done: dict[str, Any] = field(default_factory=dict)

    def all_contests(self, experiment: Experiment) -> list[Contest]:
        """Once every unit is done."""
        root = self.folder / experiment.name
        if experiment.name not in self._done:
            # Each command registers its series again. Those of a command that has since changed must not be ranked.
            shutil.rmtree(root / "series", ignore_errors=True)
            started = time.perf_counter()
            for command, *words in experiment.commands:
                overrides = [*(each for each in words if each != "-m"), *self.overrides, f"output_dir='{root}'"]
                if run_command(Composer(command, []), overrides, "-m" in words).n_unfinished:
                    raise InputError("\n".join([f"{experiment.name} is not finished.", *Store(root).errors()]))
            print(f"  {experiment.name}: {time.perf_counter() - started:.0f} s", flush=True)
            self._done[experiment.name] = load_contests([root])
        return self._done[experiment.name]

    def contests(self, experiment: Experiment) -> dict[str, Contest]:
        """By their condition: a stress test, or the name of a training experiment."""
        return {each.condition: each for each in self.all_contests(experiment)}

    def contest(self, experiment: Experiment) -> Contest:
        (contest,) = self.all_contests(experiment)
        return contest

    def measured(self, benchmark: Callable[..., Any], *arguments: Any) -> Any:
        """The result of a benchmark, which runs on this machine. Like a unit, it is kept for this version of fecgml."""
        name = f"{benchmark.__module__.rpartition('.')[2]}.{benchmark.__name__}"
        file = self.folder / "measured" / f"{name}-{digest([arguments, __version__])}.pickle"
        if not file.is_file() or ("rerun=true" in self.overrides and file.name not in self._done):
            started, result = time.perf_counter(), benchmark(*arguments)
            with atomic_file(file) as scratch:
                scratch.write_bytes(pickle.dumps(list(result) if hasattr(result, "__next__") else result))
            print(f"  {name}{list(arguments) or ''}: {time.perf_counter() - started:.0f} s", flush=True)
        self._done[file.name] = True
        return pickle.loads(file.read_bytes())
