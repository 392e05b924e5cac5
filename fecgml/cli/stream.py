"""fecgml stream"""

import io
import json
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from fecgml.cli.settings import allow_local_classes, parse_settings
from fecgml.cli.terminal import tell
from fecgml.data import Recording, Role
from fecgml.data.assembling import unlike_an_ecg
from fecgml.data.formats.live_rows import LiveRows
from fecgml.data.leads import guess_roles
from fecgml.errors import InputError
from fecgml.extractors import Gap, Stream, Update

LONG_GAP_S = 60.0
GAP_DELAY_S = 3.0  # a gap that reaches further may still grow


def _columns(rows: LiveRows, arguments: Namespace) -> tuple[list[int], list[int]]:
    """The abdominal and the chest ones."""
    names, units = ([each[column] for column in rows.signals] for each in (rows.names, rows.units))
    by_name = dict(zip(rows.signals, guess_roles(names, units), strict=True))
    guessed = tuple(by_name.get(column, Role.OTHER) for column in range(len(rows.names)))
    odd = unlike_an_ecg(dict(enumerate(rows.probe)), tuple(rows.names), list(guessed), rows.fs)
    guessed = tuple(Role.OTHER if column in odd else role for column, role in enumerate(guessed))
    empty = Recording(torch.zeros(len(rows.names), 0), 1, tuple(rows.names), guessed, "the input")
    roles = empty.with_roles(arguments.leads, arguments.chest).roles
    leads, chest = (
        [column for column, own in enumerate(roles) if own == role] for role in (Role.ABDOMINAL, Role.CHEST)
    )
    if not leads:
        raise InputError(f"there is no abdominal lead among {', '.join(rows.names)}. Name them with --leads.")
    if not arguments.leads and (
        others := [name for column, name in enumerate(rows.names) if column not in leads + chest]
    ):
        tell(
            "warning",
            f"left out {', '.join(others)}: a clock, text, or no lead by its name or signal. See --leads.",
        )
    return leads, chest


def _print(update: Update, fs: float, names: list[str]) -> None:
    lines: list[dict[str, Any]] = [
        {"event": "beat", "time_s": round(time_s, 4), "sample": round(time_s * fs), "confidence": round(confidence, 4)}
        for time_s, confidence in zip(update.beats.tolist(), update.confidence.tolist(), strict=True)
    ]
    lines = [line | {"fhr_bpm": update.fhr_bpm and round(update.fhr_bpm, 1)} for line in lines]
    lines += [
        {"event": "status", "time_s": round(time_s, 4), "status": status, "lost_leads": [names[row] for row in lost]}
        for time_s, status, lost in update.changes
    ]
    if lines:
        print("\n".join(map(json.dumps, lines)), flush=True)


class _Reporter:
    """Prints each gap once it has ended, and each note when it comes up."""

    def __init__(self, stream: Stream, names: list[str]) -> None:
        self.stream, self.names, self.told_until_s, self.notes = stream, names, 0.0, tuple[str, ...]()
        self.open: Gap | None = None

    def show(self, update: Update, has_ended: bool = False) -> None:
        _print(update, self.stream.fs, self.names)
        for gap in self.stream.gaps:
            # The stream forgets the start of a gap that outlasts its history.
            if self.open and gap.event == self.open.event and self.open.start_s < gap.start_s < self.open.end_s:
                gap = gap._replace(start_s=self.open.start_s) if gap.end_s - gap.start_s > LONG_GAP_S else gap
            self.open = gap
            if gap.start_s >= self.told_until_s and (has_ended or gap.end_s < self.stream.time_s - GAP_DELAY_S):
                print(json.dumps(gap._asdict()), flush=True)
                self.told_until_s = gap.end_s
        for note in self.stream.notes:
            if note not in self.notes:
                tell("warning", f"at {self.stream.time_s:.0f} s, {note}.")
        self.notes = self.stream.notes


def run(arguments: Namespace) -> int:
    if Path(arguments.method).suffix or arguments.settings:
        allow_local_classes()
    start = partial(
        Stream, arguments.fs, method=arguments.method, device=arguments.device, **parse_settings(arguments.settings)
    )
    start(n_leads=1)  # a wrong setting must not wait for the first samples
    if isinstance(sys.stdin, io.TextIOWrapper):
        is_utf_16 = getattr(sys.stdin.buffer, "peek", lambda count: b"")(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
        sys.stdin.reconfigure(encoding="utf-16" if is_utf_16 else "utf-8", errors="replace", newline=None)
    rows = LiveRows(sys.stdin, arguments.fs, partial(tell, "warning"))
    leads, chest = _columns(rows, arguments)
    stream = start(n_leads=len(leads), n_chest=len(chest))
    show = _Reporter(stream, [rows.names[column] for column in leads + chest]).show
    try:
        for block in rows:
            show(stream.push(block[leads + chest]))
    except KeyboardInterrupt:  # the usual end of a live signal
        show(stream.flush(), has_ended=True)
        return 130
    show(stream.flush(), has_ended=True)
    if stream.status == "starting":
        tell("warning", f"the input ended after {stream.time_s:.1f} s, before a heart could be looked for.")
    return 0
