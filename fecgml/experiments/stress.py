"""Stress tests on the first minute of a recording: each lead alone, muscle noise, and rebuilt rhythms and twins."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fecgml.data import Dataset, Recording, Role
from fecgml.data.simulator.noise import band_power, recorded_noise
from fecgml.errors import InputError
from fecgml.experiments.rebuilding import mother_alone, taken_apart, with_rhythm, with_twin
from fecgml.experiments.scoring import data_hash
from fecgml.functional import bridge_gaps
from fecgml.nn.checkpoints import fold_checkpoint

LENGTH_S = 60.0
MUSCLE_SNR_DB = 6.0
SINUS = [0.42]
# For each test: the name that its rhythm should get, and the intervals in seconds of each of its cases.
RHYTHMS = {
    "sinus": ("regular", [SINUS]),
    "tachycardia": (
        "tachycardia",
        [[60 / 230], [60 / 260], [60 / 290], [60 / 140] * 46 + [60 / 250] * 83 + [60 / 140] * 50],
    ),
    "premature": ("irregular", [[*SINUS * 7, 0.28, 0.52]]),
    "blocked": ("irregular", [[*SINUS * 6, 0.80]]),
    "bigeminy": ("irregular", [[0.29, 0.55]]),
    "heart_block": ("bradycardia", [[60 / 45], [60 / 55]]),
    "fetus_alone": ("regular", [SINUS]),
}
REBUILT = (*RHYTHMS, "mother_alone", "twins")
STRESS_TESTS = ("none", "one_lead", "muscle_noise", *REBUILT)


def partner_of(dataset: Dataset, record: str) -> Recording:
    """Whose fetus becomes this record's twin: the next other subject whom the same shipped models never saw."""
    names, subject = [name for name in dataset.available() if not dataset.is_doubtful(name)], dataset.subject_of(record)
    start = names.index(record) if record in names else 0
    others = [name for name in names[start:] + names[:start] if dataset.subject_of(name) != subject]
    if not others:
        raise InputError(f"stress=twins needs a second subject, and {dataset.name} has none. Add one.")
    fold = fold_checkpoint("hybrid", subject)
    return dataset.load(
        next((name for name in others if fold_checkpoint("hybrid", dataset.subject_of(name)) == fold), others[0])
    )


def first_minute(recording: Recording) -> Recording:
    leads, beats = recording.abdominal[:, : round(LENGTH_S * recording.fs)], recording.fetal_beats
    names = recording.names_of(Role.ABDOMINAL)
    return replace(
        recording,
        signals=leads,
        lead_names=tuple(names),
        roles=(Role.ABDOMINAL,) * len(leads),
        fetal_beats=None if beats is None else beats[beats < LENGTH_S],
        fetal_waveform=None,
    )


def with_muscle_noise(minute: Recording, rng: np.random.Generator, snr_db: float, held_out: bool) -> Recording:
    leads, fs = minute.signals, minute.fs
    noise = recorded_noise(rng, "nstdb", "muscle", fs, (len(leads), leads.shape[-1]), held_out)
    gain = band_power(bridge_gaps(leads), fs) / band_power(noise, fs) / 10 ** (snr_db / 10)
    return replace(minute, signals=leads + noise * gain.sqrt().unsqueeze(-1))


def stressed(
    recording: Recording, stress: str, seed: int, partner: Callable[[], Recording] | None = None
) -> list[Recording]:
    """The recordings whose scores are averaged to give this record's. Twins need a `partner`."""
    if stress == "none":
        return [recording]
    minute = first_minute(recording)
    leads, names = minute.signals, minute.lead_names
    if stress == "one_lead":
        return [
            replace(minute, signals=lead, lead_names=(name,), roles=(Role.ABDOMINAL,))
            for lead, name in zip(leads, names, strict=True)
        ]
    rng = np.random.default_rng([seed, int(data_hash(minute), 16)])
    if stress in RHYTHMS:
        parts = taken_apart(minute, rng)
        return [with_rhythm(parts, intervals, rng, stress != "fetus_alone") for intervals in RHYTHMS[stress][1]]
    if stress == "mother_alone":
        parts = taken_apart(minute, rng)
        return [mother_alone(parts, rng), mother_alone(parts, rng, 140)]
    if stress == "twins":
        assert partner is not None
        return [with_twin(taken_apart(minute, rng), taken_apart(first_minute(partner()), rng))]
    return [with_muscle_noise(minute, rng, MUSCLE_SNR_DB, held_out=True)]
