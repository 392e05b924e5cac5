"""Fetal beats that a user has checked, and the file in which the report's viewer saves them."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fecgml.errors import InputError, blaming
from fecgml.limits import LONGEST_FETAL_RR_S, SHORTEST_FETAL_RR_S
from fecgml.spans import Spans, merged, overlaps
from fecgml.storage import write_json
from fecgml.text import open_text

FORMAT, KIND, ENDING = 1, "fecgml beats", ".beats.json"
KEPT_FILE = f"corrected{ENDING}"  # in the folder of an extraction
SAVED_FILES = "*.beats*.json"  # a browser numbers a second download before its last dot
USER = "user"
ENOUGH_SEEN = 0.9
SIGNED_LEADS, SIGNED_STRETCHES, SIGNED_SAMPLES, SIGNATURE_TOLERANCE = 4, 8, 2000, 1e-3


def _signature(lead: np.ndarray) -> np.ndarray:
    """How rough a few stretches are, against their mean. Unlike a hash, it outlasts a change of unit or of format."""
    steps = [np.abs(np.diff(part[:SIGNED_SAMPLES].astype(float))) for part in np.array_split(lead, SIGNED_STRETCHES)]
    roughness = np.array([np.nansum(each) for each in steps])
    return roughness / (roughness.mean() or math.nan)


def signature_of(leads: Iterable[np.ndarray]) -> list[list[float]]:
    """What ties labels to their recording, whatever its name."""
    return list(
        islice((each.round(5).tolist() for each in map(_signature, leads) if np.isfinite(each).all()), SIGNED_LEADS)
    )


def share_a_lead(first: Iterable[ArrayLike], second: list[list[float]]) -> bool:
    """Of two signatures. One lead in common is enough, so that others may be chosen later."""
    return bool(second) and any((np.abs(np.array(second) - each).max(-1) < SIGNATURE_TOLERANCE).any() for each in first)


@dataclass(frozen=True, eq=False)
class Labels:
    """Fetal beats that a user supplied. Times are in seconds. All but the beats is known only of a report's file.

    Attributes
    ----------
    beats_s, unusable_s
        The beats, and the start and end of each stretch whose beats are unknown.
    doubtful_s, accepted_s
        The untrusted beats that were never on screen, and the doubtful ones that the user confirmed.
    seen_s
        The stretches that were on screen.
    began_as, note, saved
        The method whose beats were corrected, the user's note, and when the file was saved.
    recording, duration_s, signature, fetus
        Whose beats they are.
    """

    beats_s: np.ndarray
    unusable_s: Spans = ()
    doubtful_s: np.ndarray = field(default_factory=lambda: np.zeros(0))
    seen_s: Spans | None = None
    began_as: str = ""
    note: str = ""
    recording: str = ""
    duration_s: float | None = None
    signature: list[list[float]] = field(default_factory=list)
    fetus: int = 1
    saved: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="milliseconds"))
    accepted_s: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def __eq__(self, other: object) -> bool:
        """Whether they say the same of the beats, whenever they were saved and under whatever name."""
        keys = "beats_s", "unusable_s", "doubtful_s", "accepted_s", "seen_s", "began_as", "note"
        return isinstance(other, Labels) and all(self.content()[key] == other.content()[key] for key in keys)

    @property
    def usable_s(self) -> np.ndarray:
        """The beats outside the unusable stretches."""
        return self.beats_s[~overlaps(self.beats_s, self.beats_s, self.unusable_s)]

    def certain_beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The usable beats, and whether each may give a rate."""
        beats = self.usable_s
        intervals, is_certain = np.diff(beats), ~np.isin(beats, self.doubtful_s)
        is_certain[:-1] &= intervals >= SHORTEST_FETAL_RR_S
        is_certain[1:] &= intervals >= SHORTEST_FETAL_RR_S
        # Across a short stretch, two beats would else pass for a slow heart.
        is_certain[1:] &= ~overlaps(beats[:-1], beats[1:], self.unusable_s) | (intervals > LONGEST_FETAL_RR_S)
        return beats, is_certain

    def seen_share(self, duration_s: float) -> float | None:
        """Of the recording, on screen or marked as unusable. None for a plain list."""
        return (
            None if self.seen_s is None else float(np.diff(merged([*self.seen_s, *self.unusable_s])).sum() / duration_s)
        )

    def fit(self, leads: np.ndarray, duration_s: float) -> bool:
        """Whether they may be of this recording."""
        is_as_long = self.duration_s is None or abs(self.duration_s - duration_s) < 0.02
        return is_as_long and (not self.signature or share_a_lead(map(_signature, leads), self.signature))

    def content(self) -> dict[str, Any]:
        own = {
            key: value.round(4).tolist() if isinstance(value, np.ndarray) else value
            for key, value in vars(self).items()
        }
        return {"format": FORMAT, "kind": KIND, **dict(reversed(own.items()))}

    def write(self, path: Path) -> None:
        write_json(path, self.content())


def checked_spans(spans: Any, what: str) -> Spans:
    try:
        edges = np.array(spans, float).reshape(len(spans), 2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be pairs of a start and an end in seconds, as in [[10, 12.5]].") from error
    if not (np.isfinite(edges).all() and (edges[:, 0] >= 0).all() and (edges[:, 0] < edges[:, 1]).all()):
        raise InputError(f"{what} has a stretch that starts before 0 or does not end after its start. Mend it.")
    return merged(edges)


def _times(values: Any, what: str) -> np.ndarray:
    if not (isinstance(values, list) and all(type(each) in (int, float) and 0 <= each < math.inf for each in values)):
        raise InputError(f"{what} must be a list of times in seconds. Save it again from the report.")
    return np.sort(np.array(values, float))


def is_label_file(path: Path) -> bool:
    """A list of beats may have any name."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with blaming(path), open_text(path) as text:
        start = text.read(256).lstrip()
    # A download that failed is empty, and would else say that there is no fetus.
    return start.startswith(("{", "[")) or (path.match(SAVED_FILES) and (not start or "{" in start))


def read_label_file(path: Path) -> Labels:
    with blaming(path), open_text(path) as text:
        if not (written := text.read().strip()):
            raise InputError(f"{path} is empty. Delete it, and save the beats again from the report.")
        content = json.loads(written)
        if not isinstance(content, dict) or content.get("kind") != KIND:
            raise InputError(f"{path} is JSON, but no beats that a report saved. Name such a file, or a list of beats.")
        if content["format"] > FORMAT:
            raise InputError(f"{path} has format {content['format']}, from a newer fecgml. Upgrade fecgml to read it.")
        seen, duration_s = content.get("seen_s"), content.get("duration_s")
        return Labels(
            _times(content.get("beats_s"), f"beats_s in {path}"),
            checked_spans(content.get("unusable_s", ()), f"unusable_s in {path}"),
            _times(content.get("doubtful_s", []), f"doubtful_s in {path}"),
            None if seen is None else checked_spans(seen, f"seen_s in {path}"),
            began_as=str(content.get("began_as") or ""),
            note=str(content.get("note") or ""),
            recording=str(content.get("recording") or ""),
            duration_s=None if duration_s is None else float(duration_s),
            signature=np.array(content.get("signature") or [], float).reshape(-1, SIGNED_STRETCHES).tolist(),
            fetus=int(content.get("fetus", 1)),
            saved=str(content.get("saved", "")),
            accepted_s=_times(content.get("accepted_s", []), f"accepted_s in {path}"),
        )
