"""What training scenes are mixed from, all at 500 Hz and in the band that the networks see.

A `wide` stock is for waveforms: it keeps the low frequencies of the ST segment, and has no estimates of the mother.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fecgml.data import Recording, simulate
from fecgml.data.datasets import PTBXL
from fecgml.data.simulator.noise import NoiseMaker, recorded_noise
from fecgml.experiments.minutes import maternal_beats, only_train, windows_outside
from fecgml.experiments.scenes.bank import Bank, Entry
from fecgml.experiments.scenes.keeping import kept
from fecgml.experiments.scoring import data_hash
from fecgml.functional import bandpass
from fecgml.pipeline.beats import median_interval, one_train
from fecgml.pipeline.cycles import align, centre, cycle_model, mean_complex, mean_complexes
from fecgml.pipeline.detection.network import in_network_band
from fecgml.pipeline.preprocessing import DETECTION_BAND_HZ, WAVEFORM_BAND_HZ, WORKING_FS, preprocessed
from fecgml.progress import report_activity

STOCK_SEED = 7000  # apart from the seeds of the simulated datasets
PUBLIC = ("benchmark", "challenge2013", "adfecgdb")
SCENE_S, NOISE_S = 24.0, 40.0
WIDE_SETTINGS = {
    "fs": WORKING_FS,
    "duration_s": SCENE_S,
    "n_chest": 0,
    "variability": (0.005, 0.06),
    "accelerations_per_min": 0.6,
    "decelerations_per_min": 0.5,
    "deceleration_depth_bpm": (10, 70),
    "t_qrs": (-0.1, 0.3),
    "breathing_deg": (1, 10),
    "fetal_movement_deg": (0, 30),
    **dict.fromkeys(("muscle", "baseline", "electrode", "mains", "white"), 0),
}
# Each is a share of the simulated mothers, and its settings.
MOTHERS = (
    (0.6, {"maternal_hr_bpm": (58, 112)}),
    (0.21, {"maternal_hr_bpm": (45, 140)}),
    (0.05, {"maternal_hr_bpm": (140, 180)}),  # the mixer speeds her up further
    (0.11, {"maternal_ectopic_share": (0, 0.15)}),
    (0.03, {"maternal_fibrillation": True, "maternal_hr_bpm": (70, 130)}),
)
CYCLE_HALF_S = 0.3  # of a fetal cycle, to each side of its R peak


@dataclass(frozen=True)
class Stock:
    """The mothers have no fetus, and `wholes` are recordings as they are. The recorded `fetuses` come first."""

    simulated_mothers: Bank
    recorded_mothers: Bank
    adults: Bank
    wholes: Bank
    fetuses: Bank  # one cycle of each
    n_recorded_fetuses: int
    noises: dict[str, Tensor]

    def to(self, device: torch.device) -> "Stock":
        banks: dict[str, Any] = {name: each.to(device) for name, each in vars(self).items() if isinstance(each, Bank)}
        return replace(self, **banks, noises={kind: each.to(device) for kind, each in self.noises.items()})


def stock_of(
    recordings: Sequence[Recording], n_simulated: int, noise_from: str | None, adults: bool, wide: bool = False
) -> Stock:
    simulated_mothers, simulated_fetuses = simulated_stock(n_simulated, STOCK_SEED, wide)
    mothers, fetuses, wholes = recorded_stock(recordings, wide)
    return Stock(
        simulated_mothers,
        mothers,
        adult_stock(training_adults(), wide) if adults else Bank(),
        wholes,
        Bank.joined([fetuses, simulated_fetuses]),
        len(fetuses),
        noise_stock(n_simulated // 3 + 2, STOCK_SEED, noise_from, wide),
    )


def _in_band(signals: Tensor, wide: bool) -> Tensor:
    return bandpass(signals, WORKING_FS, *(WAVEFORM_BAND_HZ if wide else DETECTION_BAND_HZ))


def _layers(*layers: Tensor) -> Tensor:
    """Batches of one [1, lead, time] → [layer, lead, time], in half precision, to keep a large stock small."""
    stacked = in_network_band(torch.cat(layers), WORKING_FS)
    return (stacked / stacked[0].std().clamp(min=1e-20)).half()


def _with_estimates(leads: Tensor, times: Tensor) -> Tensor:
    together, each = cycle_model(leads, WORKING_FS, times, min(5, 2 + leads.shape[1])), leads.transpose(0, 1)
    aligned = align(bandpass(each, WORKING_FS, 5.0, 45.0), WORKING_FS, times.expand(len(each), -1))
    return _layers(leads, together, cycle_model(each, WORKING_FS, aligned, 3).transpose(0, 1))


def _fetal_cycle(fetus: Tensor, times: Tensor) -> Entry:
    """The mean cycle, without the neighbouring beats."""
    cycle = mean_complex(fetus, WORKING_FS, times, CYCLE_HALF_S)
    phase = torch.linspace(-CYCLE_HALF_S, CYCLE_HALF_S, cycle.shape[-1]) / median_interval(times).float()
    return Entry(_layers(cycle * (torch.minimum(phase + 0.4, 0.6 - phase) / 0.08).clamp(0, 1)))


def _kept_banks(name: str, about: object, build: Callable[[], Sequence[list[Entry]]]) -> list[Bank]:
    return [Bank(**each) for each in kept(name, about, lambda: [vars(Bank.of(entries)) for entries in build()])]


@lru_cache(maxsize=1)
def simulated_stock(count: int, seed: int, wide: bool = False) -> list[Bank]:
    """Mothers and fetuses."""
    return _kept_banks("simulated", [count, seed, wide], partial(_simulated_stock, count, seed, wide))


def _simulated_stock(count: int, seed: int, wide: bool) -> tuple[list[Entry], list[Entry]]:
    mothers, fetuses, rng = [], [], np.random.default_rng(seed)
    for index in range(count):
        report_activity(f"simulating heart {index + 1} of {count}, which are then kept")
        settings: Any = MOTHERS[rng.choice(len(MOTHERS), p=[share for share, _ in MOTHERS])][1]
        scene = simulate(1, seed, first=index, **WIDE_SETTINGS, **settings)  # type: ignore[arg-type]
        mother, fetus = (_in_band(part, wide) for part in (scene.maternal, scene.fetal))
        beats = scene.maternal_beats[0]
        # A simulated mother is easier to cancel than a real one, so her estimates are made worse.
        estimates = [
            cycle_model(
                mother,
                WORKING_FS,
                one_train(beats + torch.from_numpy(rng.normal(0, rng.uniform(0, jitter_s), len(beats)))),
                int(rng.integers(most_ranks)),
            )
            for jitter_s, most_ranks in (() if wide else ((0.0006, 4), (0.0012, 2)))
        ]
        mothers.append(Entry(_layers(mother, *estimates), maternal_beats=beats))
        fetuses.append(_fetal_cycle(fetus, one_train(scene.fetal_beats[0])))
    return mothers, fetuses


def recorded_stock(recordings: Sequence[Recording], wide: bool = False) -> list[Bank]:
    """Mothers, fetuses and wholes: each minute taken apart, and as it is. Maternal beats are the detector's.

    Only those of public databases are kept on disk: a patient's signals must not be copied to a cache unasked.
    """
    parts = [[Bank()] * 3]
    for each in recordings:
        report_activity(f"taking {each.name} apart")
        build, about = partial(_recorded_stock, each, wide), [data_hash(each), each.unlabelled_s, wide]
        parts.append(_kept_banks("recorded", about, build) if each.dataset in PUBLIC else [*map(Bank.of, build())])
    return [Bank.joined(banks) for banks in zip(*parts, strict=True)]


def _recorded_stock(recording: Recording, wide: bool) -> tuple[list[Entry], list[Entry], list[Entry]]:
    mothers, fetuses, wholes = [], [], []
    assert recording.fetal_beats is not None
    for window in windows_outside(recording, recording.unlabelled_s):
        abdomen = preprocessed(recording.abdominal, recording.fs, window=window)
        if abdomen is None:
            continue
        leads, fs, hers = abdomen.wide if wide else abdomen.signals, abdomen.fs, maternal_beats(abdomen).times
        beats = (recording.fetal_beats - abdomen.start_s) / abdomen.time_scale
        beats, her_beats = beats[(beats >= 0) & (beats < abdomen.duration_s)], only_train(hers)
        if len(her_beats) < 4:
            continue
        if len(beats) >= 4:
            rest = leads - cycle_model(leads, fs, hers, 3)
            sharp = bandpass(rest, fs, 12.0, 70.0)
            # References differ in the point of the complex that they mark.
            times = align(sharp, fs, centre(sharp, fs, one_train(beats), 0.03), 0.03)
            rest, beats = leads - cycle_model(leads - mean_complexes(rest, fs, times), fs, hers, 3), times[0]
            fetuses.append(_fetal_cycle(rest, times))
            without = leads - cycle_model(rest, fs, times, 4)
            mothers.append(
                Entry(_layers(without) if wide else _with_estimates(without, hers), maternal_beats=her_beats)
            )
        if not wide:  # their fetal waveform is unknown
            wholes.append(Entry(_with_estimates(leads, hers), beats, her_beats))
    return mothers, fetuses, wholes


def training_adults() -> PTBXL:
    """Half of PTB-XL's patients. The others are left for tests of false fetuses."""
    everyone = PTBXL()
    names = [name for name in everyone.record_names() if zlib.crc32(everyone.subject_of(name).encode()) % 2]
    return replace(everyone, records=tuple(names))


@lru_cache(maxsize=1)
def adult_stock(adults: PTBXL, wide: bool = False) -> Bank:
    recordings = list(adults)
    return _kept_banks("adults", [*map(data_hash, recordings), wide], partial(_adult_stock, recordings, wide))[0]


def _adult_stock(recordings: Sequence[Recording], wide: bool) -> tuple[list[Entry]]:
    adults = []
    for recording in recordings:
        if (ecg := preprocessed(recording.signals, recording.fs)) is not None:
            times = maternal_beats(ecg).times
            estimates = (cycle_model(ecg.signals, ecg.fs, times, rank) for rank in (2, 1))
            layers = _layers(ecg.wide) if wide else _layers(ecg.signals, *estimates)
            adults.append(Entry(layers, maternal_beats=only_train(times)))
    return (adults,)


@lru_cache(maxsize=1)
def noise_stock(count: int, seed: int, noise_from: str | None, wide: bool = False) -> dict[str, Tensor]:
    """Stretches [stretch, time] of each kind, each with a power of 1."""
    rng, shape = np.random.default_rng([seed, 1]), (1, round(NOISE_S * WORKING_FS))
    stock = {}
    for kind in ("muscle", "electrode", "white", *["baseline"] * wide):
        stretches = [
            recorded_noise(rng, noise_from, kind, WORKING_FS, shape)
            if noise_from and kind != "white" and index % 2
            else getattr(NoiseMaker(rng, *shape, WORKING_FS), kind)()
            for index in range(count)
        ]
        stock[kind] = torch.cat([_layers(_in_band(each.unsqueeze(0), wide))[0] for each in stretches])
    return stock
