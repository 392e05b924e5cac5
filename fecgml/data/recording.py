"""A recording: its signals, what each lead is, and any labels that came with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from fecgml.arrays import as_tensor
from fecgml.data.leads import Role, fold, guess_roles
from fecgml.errors import InputError
from fecgml.spans import merged

LeadChoice = Sequence[str | int] | str | None


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Signals, with what each lead is and any labels that came with them.

    Attributes
    ----------
    signals
        [lead, time] in µV, NaN where missing. A lead that is no voltage keeps its own unit.
    fs
        The sampling rate in Hz.
    lead_names, roles
        A role is `abdominal`, `chest`, `scalp` or `other`. By default it is guessed from the name.
    notes
        What the reader had to assume or leave out.
    fetal_beats, maternal_beats, second_fetal_beats
        Reference beats in seconds. Labels serve scoring and training, and are never handed to an extractor.
    annotations
        Times in seconds, by annotator or text.
    fetal_waveform
        [abdominal lead, time] in µV, known only in simulation.
    unlabelled_s, doubtful
        The spans that the reference beats skip, and whether they are known to be unreliable.
    unusable_s
        The spans that are neither scored nor trained on. They count as unlabelled too.
    outcomes
        Such as a diagnosis, or the newborn's pH.
    name, dataset, subject
        Where it is from, and whose it is.
    file
        The one that it was read from.
    """

    signals: Tensor
    fs: float
    lead_names: tuple[str, ...] = ()
    roles: tuple[Role, ...] = ()
    name: str = "recording"
    notes: tuple[str, ...] = ()
    annotations: dict[str, Tensor] = field(default_factory=dict)
    fetal_beats: Tensor | None = None
    maternal_beats: Tensor | None = None
    fetal_waveform: Tensor | None = None
    unlabelled_s: tuple[tuple[float, float], ...] = ()
    doubtful: bool = False
    outcomes: dict[str, float] = field(default_factory=dict)
    dataset: str = ""
    subject: str = ""
    second_fetal_beats: Tensor | None = None
    unusable_s: tuple[tuple[float, float], ...] = ()
    file: Path | None = None

    def __post_init__(self) -> None:
        for key in ("fetal_beats", "maternal_beats", "second_fetal_beats", "fetal_waveform"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, as_tensor(getattr(self, key)))
        if self.unusable_s:
            object.__setattr__(self, "unlabelled_s", merged([*self.unlabelled_s, *self.unusable_s]))
        signals = self.signals if isinstance(self.signals, Tensor) else torch.from_numpy(np.array(self.signals))
        signals = torch.atleast_2d(signals if signals.dtype == torch.float64 else signals.float())
        if signals.ndim != 2:
            raise InputError(f"signals must be [lead, time], not {list(signals.shape)}. Pass one recording at a time.")
        names = tuple(self.lead_names) or tuple(f"lead_{number}" for number in range(1, len(signals) + 1))
        roles = tuple(map(Role, self.roles)) or guess_roles(names, ["uV"] * len(names))
        if not len(signals) == len(names) == len(roles):
            raise InputError(f"{len(signals)} leads need as many names and roles, not {len(names)} and {len(roles)}.")
        for key, value in {
            "signals": signals,
            "fs": float(self.fs),
            "lead_names": names,
            "roles": roles,
        }.items():
            object.__setattr__(self, key, value)

    def __repr__(self) -> str:
        leads = ", ".join(f"{name} ({role})" for name, role in zip(self.lead_names, self.roles, strict=True))
        return f"Recording({self.name!r}, {self.duration_s:g} s at {self.fs:g} Hz, leads: {leads})"

    @property
    def duration_s(self) -> float:
        return self.signals.shape[-1] / self.fs

    def names_of(self, role: Role) -> list[str]:
        return [name for name, own in zip(self.lead_names, self.roles, strict=True) if own == role]

    def signals_of(self, role: Role) -> Tensor:
        rows = [row for row, own in enumerate(self.roles) if own == role]
        if rows and rows[-1] - rows[0] == len(rows) - 1:
            return self.signals[rows[0] : rows[-1] + 1]  # a view: a day's signal is not copied
        return self.signals[rows]

    @property
    def abdominal(self) -> Tensor:
        return self.signals_of(Role.ABDOMINAL)

    @property
    def chest(self) -> Tensor | None:
        return self.signals_of(Role.CHEST) if Role.CHEST in self.roles else None

    def with_roles(self, leads: LeadChoice = None, chest: LeadChoice = None) -> "Recording":
        """Say which leads are abdominal and which are on the chest, by name or by number from 1."""
        roles = list(self.roles)
        chosen = {
            role: self._find(choice)
            for role, choice in ((Role.ABDOMINAL, leads), (Role.CHEST, chest))
            if choice is not None
        }
        if both := set(chosen.get(Role.ABDOMINAL, ())) & set(chosen.get(Role.CHEST, ())):
            raise InputError(
                f"{self.lead_names[min(both)]} cannot be both an abdominal and a chest lead. Name it once."
            )
        for role, rows in chosen.items():
            roles = [role if row in rows else Role.OTHER if own == role else own for row, own in enumerate(roles)]
        return replace(self, roles=tuple(roles))

    def _find(self, choice: Sequence[str | int] | str) -> list[int]:
        names = [fold(name) for name in self.lead_names]
        if isinstance(choice, str):
            choice = [choice] if fold(choice) in names else [part for part in choice.split(",") if part.strip()]
        rows = []
        for wanted in (str(item).strip() for item in choice):
            if fold(wanted) in names:
                rows += [row for row, name in enumerate(names) if name == fold(wanted)]
            elif wanted.isdecimal() and 1 <= int(wanted) <= len(names):
                rows.append(int(wanted) - 1)
            else:
                raise InputError(
                    f"{self.name} has no lead {wanted!r}. Choose from {', '.join(self.lead_names)}, "
                    f"or count from 1 to {len(names)}."
                )
            if self.roles[rows[-1]] == Role.SCALP:
                raise InputError(
                    f"{self.lead_names[rows[-1]]} of {self.name} is the scalp electrode: the answer, never an input. "
                    "Leave it out."
                )
        return rows
