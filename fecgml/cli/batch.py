"""Commands that write a folder for each input file."""

import json
import os
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from fecgml.cli.terminal import progress_bar, tell
from fecgml.errors import InputError, SettingError, one_line
from fecgml.storage import staged_files

# Not every run writes these, and those of an earlier run would contradict the new results.
OPTIONAL_FILES = ("report.html", "plot_*.svg", "fhr_smoothed.csv")


def _source_of(folder: Path) -> str | None:
    try:
        return str(json.loads((folder / "summary.json").read_bytes())["source"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def folder_for(source: Path, out: Path) -> Path:
    """`out/<stem>`, or `<stem>_2` and so on where that holds the results of another file."""
    stem = source.stem if source.stem.strip(".") else "recording"
    folders = (out / (stem if number == 1 else f"{stem}_{number}") for number in count(1))
    return next(folder for folder in folders if _source_of(folder) in (None, str(source)))


def for_each_file(
    files: Sequence[Path], out: Path, locate: Callable[[Path], Path], work: Callable[[Path, Path], str]
) -> int:
    """`work(source, folder)` writes one file's results and returns its line. A failure does not stop the rest."""
    out.mkdir(parents=True, exist_ok=True)
    status, done = 0, set()
    for number, file in enumerate(files, 1):
        try:
            source = locate(file)
            if source.absolute() in done:  # a record named by both its header and its data file
                continue
            done.add(source.absolute())
            folder = folder_for(absolute(source), out)
            with progress_bar(f"{file.name} ({number}/{len(files)})"), staged_files(folder, OPTIONAL_FILES) as staged:
                line = work(source, staged)
            print(f"{line} -> {folder}", flush=True)
        except (SettingError, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("FECGML_DEBUG"):
                raise
            named = isinstance(error, InputError)
            tell("error", one_line(error) if named else f"{file} failed: {one_line(error)}")
            status = 1
    return status


def absolute(path: Path) -> Path:
    """One spelling for a file, which keeps its own name if it is a link."""
    return path.parent.resolve() / path.name
