"""ADInstruments' LabChart: its text and MATLAB exports, with their blocks and comments."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from fecgml.data.formats.cells import clean, split_line
from fecgml.data.formats.headings import SECONDS_PER
from fecgml.data.formats.source import Channel, FileContent, channel_of, gap_note, in_one_unit
from fecgml.data.formats.table_files import read_lines, source_of
from fecgml.data.formats.tables import Table, parse_table
from fecgml.data.formats.time_axis import Options
from fecgml.data.formats.variables import Arrays, texts_of
from fecgml.data.leads import microvolts_per
from fecgml.errors import InputError
from fecgml.limits import MAX_DURATION_S

DAY_S = 86400.0
_SETTING = re.compile(r"\W*([A-Za-z]+)=\W?([\t;,])?")
_COMMENT = re.compile(r"[\t;,]\W?#(?:\*|\d+) ?(.*)")
_AMOUNT = re.compile(r"([\d.,]+(?:[eE][+-]?\d+)?)\s*(\S*)")


def _amount(text: str) -> tuple[float, str]:
    match = _AMOUNT.match(text)
    try:
        return (float(match[1].replace(",", ".")), match[2]) if match else (np.nan, "")
    except ValueError:
        return np.nan, ""


def _load(parts: list[tuple[float, Channel]], length: int) -> np.ndarray:
    return in_one_unit([(round(start_s * each.fs), each) for start_s, each in parts], length)


def _one_recording(blocks: list[FileContent], starts_s: list[float], path: Path, options: Options) -> FileContent:
    """The block that --variable names, or all of them at their times of day, if those are known."""
    if options.variable is not None:
        if options.variable not in map(str, range(1, len(blocks) + 1)):
            raise InputError(
                f"{path} holds {len(blocks)} blocks, and none is {options.variable!r}. Give --variable a number from 1."
            )
        return blocks[int(options.variable) - 1]
    if len(blocks) == 1:
        return blocks[0]
    starts = np.array(starts_s) - starts_s[0]
    ends = starts + [max((each.length / each.fs for each in block.channels), default=0) for block in blocks]
    gaps, layouts = (
        starts[1:] - ends[:-1],
        {
            tuple((each.name, bool(microvolts_per(each.unit)) or each.unit, each.fs) for each in block.channels)
            for block in blocks
        },
    )
    if not (len(layouts) == 1 and (gaps > -0.01).all() and ends[-1] <= MAX_DURATION_S):
        raise InputError(
            f"{path} holds {len(blocks)} blocks of other channels, or at unknown times. Choose one with --variable, "
            "e.g. --variable 1."
        )
    channels = []
    annotations: dict[str, list[float]] = defaultdict(list)
    for parts in zip(*(block.channels for block in blocks), strict=True):
        length = round(ends[-1] * parts[0].fs)
        channels.append(
            replace(parts[0], length=length, load=partial(_load, list(zip(starts, parts, strict=True)), length))
        )
    for start, block in zip(starts, blocks, strict=True):
        for text, times in block.annotations.items():
            annotations[text] += list(start + times)
    notes = [
        f"its {len(blocks)} blocks were set at their times of day",
        *gap_note(len(gaps), float(gaps.clip(0).sum())),
    ]
    notes += dict.fromkeys(note for block in blocks for note in block.notes)
    return FileContent(
        blocks[0].format, channels, notes, {text: np.array(times) for text, times in annotations.items()}
    )


def _block(
    settings: dict[str, list[str]], lines: Iterable[tuple[int, str]], path: Path, options: Options
) -> FileContent:
    comments: dict[str, list[int]] = defaultdict(list)

    def rows() -> Iterator[str]:
        for row, (number, line) in enumerate(lines):
            yield from [""] * (number - 1 if row == 0 else 0)  # so that an error names the line of the file
            if "#" in line and (comment := _COMMENT.search(line)):
                comments[clean(comment[1].strip("\t;, \r\n"))].append(row)
                line = line[: comment.start()]
            yield line

    table, titles = parse_table(rows(), path), settings.get("ChannelTitle")
    filled = max((index + 1 for index, column in enumerate(table.columns) if not np.isnan(column).all()), default=0)
    interval, unit = _amount(next(iter(settings.get("Interval", [])), ""))
    fs = round(1 / (interval * SECONDS_PER.get(unit, 1.0)), 6) if interval > 0 else None
    if not titles:
        return source_of(table, path, options, "LabChart text", fs)
    # A time and a date may stand before the channels, and a channel that was off is empty.
    is_timed = len(table.columns) > len(titles) and (
        table.is_clock[0] or 0 in table.texts or (np.diff(table.columns[0]) > 0).all()
    )
    first = max(filled - len(titles), int(is_timed))
    if first + len(titles) > len(table.columns):
        raise InputError(f"{path} names {len(titles)} channels, but has {filled} columns. Export it again.")
    ranges, own = ([*settings.get(key, []), *[""] * len(titles)][: len(titles)] for key in ("Range", "UnitName"))
    units = [name if name not in ("", "*") else _amount(span)[1] for name, span in zip(own, ranges, strict=True)]
    clock = [0] * (first > 0 and not fs)
    columns = table.columns[[*clock, *range(first, first + len(titles))]]
    named = Table(columns, ["time"] * len(clock) + titles, ["s"] * len(clock) + units, [False] * len(columns), "")
    source = source_of(named, path, options, "LabChart text", fs)
    rate = max(each.fs for each in source.channels)
    return replace(source, annotations={text: np.array(numbers) / rate for text, numbers in comments.items()})


def read_text(path: Path, options: Options) -> FileContent:
    def parse(lines: Iterable[str]) -> FileContent:
        blocks, starts, settings = [], [], dict[str, list[str]]()
        numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip("\t;, \r\n"))
        for is_header, group in groupby(numbered, lambda item: "=" in item[1][:20] and bool(_SETTING.match(item[1]))):
            if is_header:
                settings.pop("ExcelDateTime", None)
                for _, line in group:
                    key, rest = line.rstrip("\t;, \r\n").split("=", 1)
                    rest = rest.lstrip("\"'")
                    settings[clean(key)] = (
                        split_line(rest[1:], rest[0]) if rest[:1] in ("\t", ";", ",") else [rest.strip()]
                    )
            elif settings:
                blocks.append(_block(settings, group, path, options))
                starts.append(DAY_S * _amount(next(iter(settings.get("ExcelDateTime", [])), ""))[0])
        if not blocks:
            raise InputError(f"{path} has LabChart's header, but no samples. Export it again.")
        return _one_recording(blocks, starts, path, options)

    return read_lines(path, options, parse)


def is_export(arrays: Arrays) -> bool:
    return {"data", "datastart", "dataend", "samplerate"} <= set(arrays)


def from_arrays(arrays: Arrays, path: Path, options: Options) -> FileContent:
    """All channels and blocks lie end to end in `data`. The other arrays are [channel, block]."""
    titles = texts_of(arrays["titles"]) if "titles" in arrays else [""] * len(np.atleast_1d(arrays["datastart"]))
    shape = len(titles), arrays["datastart"].size // len(titles)
    defaults = {"datastart": 0, "dataend": 0, "samplerate": 0, "unittextmap": 0, "scaleunits": 1, "scaleoffset": 0}
    first, last, rates, unit_of, scales, offsets = (
        arrays.get(key, np.full(shape, value)).reshape(shape) for key, value in defaults.items()
    )
    if last.max() > arrays["data"].size:
        raise InputError(f"{path} is truncated: it holds fewer samples than its channels claim. Export it again.")
    units, texts = (["", *texts_of(arrays.get(key, np.zeros(0)))] for key in ("unittext", "comtext"))
    marks, ticks = (
        arrays.get("com", np.zeros(0)).reshape(-1, 5),
        np.broadcast_to(arrays.get("tickrate", rates.max(0)), shape[1]),
    )
    blocks = []
    for block in range(shape[1]):
        channels, comments = [], defaultdict(list)
        for row in np.flatnonzero((first[:, block] >= 1) & (rates[:, block] > 0)):  # an empty one starts at -1
            place = row, block
            values = (arrays["data"][int(first[place]) - 1 : int(last[place])].astype(float) + offsets[place]) * scales[
                place
            ]
            channels.append(channel_of(titles[row], units[max(0, int(unit_of[place]))], float(rates[place]), values))
        for _, _, tick, _, text in marks[marks[:, 1] == block + 1]:
            comments[texts[int(text)] if 0 < text < len(texts) else ""].append(tick / ticks[block])
        blocks.append(
            FileContent(
                "LabChart's MATLAB export", channels, [], {text: np.array(times) for text, times in comments.items()}
            )
        )
    return _one_recording(
        blocks, list(DAY_S * np.broadcast_to(arrays.get("blocktimes", np.nan), shape[1])), path, options
    )
