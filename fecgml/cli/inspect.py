"""fecgml inspect"""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from fecgml.cli.terminal import show_table, tell
from fecgml.data.assembling import listed_channels
from fecgml.data.beat_files import read_beat_times
from fecgml.data.formats.opening import open_source
from fecgml.data.formats.signatures import format_of
from fecgml.data.formats.source import Channel
from fecgml.data.formats.time_axis import Options
from fecgml.data.reading import read_fully
from fecgml.data.trace_columns import UnclearTrace
from fecgml.data.traces import RATE_FS, locate_trace, read_trace_fully
from fecgml.errors import InputError, blaming, one_line
from fecgml.progress import printable
from fecgml.report.tables import TextTable
from fecgml.storage import json_text


def _row(number: int, channel: Channel, role: str) -> dict[str, Any]:
    return {"number": number, "name": channel.name, "unit": channel.unit, "fs": channel.fs, "role": role}


def _recording(path: Path, arguments: Namespace) -> dict[str, Any]:
    recording, source, channels = read_fully(
        path, Options(arguments.fs, arguments.variable), arguments.leads, arguments.chest
    )
    about = {"kind": "recording", "format": source.format, "fs": recording.fs, "duration_s": recording.duration_s}
    return about | {
        "channels": [_row(number, each, str(each.role)) for number, each in enumerate(channels, 1)],
        "annotations": {text: len(times) for text, times in recording.annotations.items()},
        "notes": list(recording.notes),
    }


def _trace(path: Path, arguments: Namespace) -> dict[str, Any]:
    trace, source, roles = read_trace_fully(
        path, Options(arguments.fs, arguments.variable, False), arguments.fhr, arguments.uc, arguments.mhr
    )
    if not roles:
        return _beats(path, arguments)
    role_of = {each.column: role for role, each in roles.items()}
    about = {
        "kind": "heart-rate trace",
        "format": source.format,
        "fs": RATE_FS,
        "duration_s": len(trace.fhr_bpm) / RATE_FS,
    }
    return about | {
        "channels": [_row((each.column or 0) + 1, each, role_of.get(each.column, "other")) for each in source.channels],
        "notes": list(trace.notes),
    }


def _beats(path: Path, arguments: Namespace) -> dict[str, Any]:
    beats = read_beat_times(path, arguments.fs, arguments.variable)
    return {"kind": "list of beats", "duration_s": float(beats.max(initial=0)), "n_beats": len(beats), "notes": []}


def _refused(path: Path, arguments: Namespace, error: InputError) -> dict[str, Any]:
    """Its channels, so that the user can choose among them."""
    about: dict[str, Any] = {"error": one_line(error)}
    with suppress(InputError), blaming(path):
        source = open_source(path, Options(arguments.fs, arguments.variable))
        channels, notes = listed_channels(source)
        rows = [_row(number, each, str(each.role)) for number, each in enumerate(channels, 1)]
        about |= {"kind": "refused", "format": source.format, "channels": rows, "notes": source.notes + notes}
    return about


def _described(file: Path, arguments: Namespace) -> dict[str, Any]:
    try:
        path = locate_trace(file)
    except InputError as error:
        return {"error": one_line(error)}
    errors = []
    for reading in (_trace,) if arguments.fhr or arguments.uc or arguments.mhr else (_recording, _trace):
        try:
            return reading(path, arguments)
        except InputError as error:
            errors.append(error)
    with suppress(InputError), blaming(path):
        # No trace can be made of a mother's beats, or of a few. A binary file that lists none may be anything.
        if format_of(path) is None and (about := _beats(path, arguments))["n_beats"]:
            return about
    # What is too slow for an ECG is a trace, if anything, and the message must be about that.
    is_trace = (
        isinstance(errors[-1], UnclearTrace) or "--fs 1 for" in str(errors[-1]) or "`fecgml ctg`" in str(errors[0])
    )
    return _refused(path, arguments, errors[-1] if is_trace else errors[0])


def _show(file: Path, about: dict[str, Any]) -> None:
    if "kind" in about:
        facts = [
            about["kind"],
            about.get("format"),
            *(
                f"{about[key]:.7g} {unit}"
                for key, unit in (("fs", "Hz"), ("duration_s", "s"), ("n_beats", "beats"))
                if key in about
            ),
        ]
        title = f"{file}: {', '.join(filter(None, facts))}"
        notes = [f"assumed or left out: {printable(note)}" for note in about["notes"]]
        notes += [
            f"annotations: {count} × {printable(text)}"
            for text, count in list(about.get("annotations", {}).items())[:20]
        ]
        rows = [
            [str(each["number"]), each["name"], each["unit"] or "–", f"{each['fs']:.7g}", each["role"]]
            for each in about.get("channels", ())
        ]
        show_table(TextTable(title, ["number", "name", "unit", "Hz", "role"], rows, notes)) if rows else print(
            printable(title)
        )
    if "error" in about:
        tell("error", about["error"])


def run(arguments: Namespace) -> int:
    found = {file: _described(file, arguments) for file in arguments.files}
    if arguments.json:
        print(json_text([{"file": str(file), **about} for file, about in found.items()]), end="")
    else:
        for file, about in found.items():
            _show(file, about)
    return int(any("error" in about for about in found.values()))
