"""Stress tests on the first minute of a recording: each lead alone, and muscle noise."""

from dataclasses import replace

import numpy as np

from fecgml.data import Recording, Role
from fecgml.data.simulator.noise import band_power, recorded_noise
from fecgml.experiments.scoring import data_hash
from fecgml.functional import bridge_gaps

STRESS_TESTS = ("none", "one_lead", "muscle_noise")
LENGTH_S = 60.0
MUSCLE_SNR_DB = 6.0


def stressed(recording: Recording, stress: str, seed: int) -> list[Recording]:
    """The recordings whose scores are averaged to give this record's."""
    if stress == "none":
        return [recording]
    leads, beats = recording.abdominal[:, : round(LENGTH_S * recording.fs)], recording.fetal_beats
    names = recording.names_of(Role.ABDOMINAL)
    minute = replace(
        recording,
        signals=leads,
        lead_names=tuple(names),
        roles=(Role.ABDOMINAL,) * len(leads),
        fetal_beats=None if beats is None else beats[beats < LENGTH_S],
        fetal_waveform=None,
    )
    if stress == "one_lead":
        return [
            replace(minute, signals=lead, lead_names=(name,), roles=(Role.ABDOMINAL,))
            for lead, name in zip(leads, names, strict=True)
        ]
    rng = np.random.default_rng([seed, int(data_hash(minute), 16)])
    noise = recorded_noise(rng, "nstdb", "muscle", recording.fs, (len(leads), leads.shape[-1]), held_out=True)
    gain = band_power(bridge_gaps(leads), recording.fs) / band_power(noise, recording.fs) / 10 ** (MUSCLE_SNR_DB / 10)
    return [replace(minute, signals=leads + noise * gain.sqrt().unsqueeze(-1))]
