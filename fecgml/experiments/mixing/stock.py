"""The sources that scenes are mixed from, all at 500 Hz and in the band that the networks see."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fecgml.data import Recording, simulate
from fecgml.data.datasets import PTBXL
from fecgml.data.simulator.noise import NoiseMaker, recorded_noise
from fecgml.experiments.minutes import maternal_beats, only_train
from fecgml.experiments.mixing.keeping import kept
from fecgml.experiments.scoring import data_hash
from fecgml.functional import bandpass
from fecgml.pipeline.beats import one_train
from fecgml.pipeline.cycles import align, centre, cycle_model, mean_complexes
from fecgml.pipeline.detection.network import in_network_band
from fecgml.pipeline.preprocessing import DETECTION_BAND_HZ, WORKING_FS, preprocessed
from fecgml.pipeline.windows import Window, windows_of
from fecgml.progress import report_activity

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
# Each is a share of the simulated hearts, and its settings.
RHYTHMS = (
    (0.65, {"maternal_hr_bpm": (58, 112), "fetal_hr_bpm": (110, 170)}),
    (0.23, {"maternal_hr_bpm": (45, 140), "fetal_hr_bpm": (60, 220)}),
    (
        0.12,
        {"fetal_ectopic_share": (0, 0.2), "fetal_ventricular_share": (0, 0.6), "maternal_ectopic_share": (0, 0.15)},
    ),
)
# For `arrhythmia_share` of the simulated hearts, one of these instead.
ARRHYTHMIAS = (
    {"fetal_hr_bpm": (200, 320)},
    {"fetal_hr_bpm": (40, 70)},
    *({"fetal_rhythm": kind} for kind in ("tachycardia", "bigeminy", "blocked")),
    {"fetal_ectopic_share": (0.1, 0.3), "fetal_ventricular_share": 1},
    {"maternal_fibrillation": True, "maternal_hr_bpm": (70, 130)},
    {"twins": True},
)


@dataclass(frozen=True)
class Source:
    """`layers` are [layer, lead, time]. Where there is a mother they are the leads, then her estimate from all leads,
    then that from each lead alone."""

    layers: Tensor
    fetal_beats: Tensor = field(default_factory=lambda: torch.zeros(0))
    maternal_beats: Tensor = field(default_factory=lambda: torch.zeros(0))


@dataclass(frozen=True)
class Stock:
    mothers: list[Source] = field(default_factory=list)  # with no fetus
    fetuses: list[Source] = field(default_factory=list)
    wholes: list[Source] = field(default_factory=list)  # recordings as they are


def _layers(*layers: Tensor) -> Tensor:
    """Batches of one [1, lead, time] → [layer, lead, time], in half precision, to keep a large stock small."""
    stacked = in_network_band(torch.cat(layers), WORKING_FS)
    return (stacked / stacked[0].std().clamp(min=1e-20)).half()


def _with_estimates(leads: Tensor, times: Tensor) -> Tensor:
    together, each = cycle_model(leads, WORKING_FS, times, min(5, 2 + leads.shape[1])), leads.transpose(0, 1)
    aligned = align(bandpass(each, WORKING_FS, 5.0, 45.0), WORKING_FS, times.expand(len(each), -1))
    return _layers(leads, together, cycle_model(each, WORKING_FS, aligned, 3).transpose(0, 1))


def _kept_stock(name: str, about: object, build: Callable[[], Stock]) -> Stock:
    """Each kind of source is stored as a few joined tensors, which load far faster than thousands of small ones."""

    def joined() -> list[list[dict[str, Any]]]:
        kinds = [[vars(source).values() for source in sources] for sources in vars(build()).values()]
        return [
            [
                {"values": torch.cat([each.flatten() for each in part]), "shapes": [[*each.shape] for each in part]}
                for part in zip(*kind, strict=True)
            ]
            for kind in kinds
        ]

    def split(values: Tensor, shapes: list[list[int]]) -> list[Tensor]:
        return [
            each.view(shape) for each, shape in zip(values.split(list(map(math.prod, shapes))), shapes, strict=True)
        ]

    kinds = [zip(*(split(**part) for part in kind), strict=True) for kind in kept(name, about, joined)]
    return Stock(*([Source(*parts) for parts in kind] for kind in kinds))


@lru_cache(maxsize=1)
def simulated_stock(count: int, seed: int, arrhythmia_share: float = 0.0) -> Stock:
    about = [count, seed, arrhythmia_share]
    return _kept_stock("simulated", about, partial(_simulated_stock, count, seed, arrhythmia_share))


def _simulated_stock(count: int, seed: int, arrhythmia_share: float) -> Stock:
    stock, rng = Stock(), np.random.default_rng(seed)
    for index in range(count):
        report_activity(f"simulating heart {index + 1} of {count}, which are then kept")
        settings: Any = RHYTHMS[rng.choice(len(RHYTHMS), p=[share for share, _ in RHYTHMS])][1]
        if arrhythmia_share and rng.random() < arrhythmia_share:
            settings = ARRHYTHMIAS[rng.integers(len(ARRHYTHMIAS))]
        scene = simulate(1, seed, first=index, **WIDE_SETTINGS, **settings)  # type: ignore[arg-type]
        mother, fetus = (bandpass(part, WORKING_FS, *DETECTION_BAND_HZ) for part in (scene.maternal, scene.fetal))
        beats = scene.maternal_beats[0]
        # A simulated mother is easier to cancel than a real one, so her estimates are made worse.
        estimates = [
            cycle_model(
                mother,
                WORKING_FS,
                one_train(beats + torch.from_numpy(rng.normal(0, rng.uniform(0, jitter_s), len(beats)))),
                int(rng.integers(most_ranks)),
            )
            for jitter_s, most_ranks in ((0.0006, 4), (0.0012, 2))
        ]
        stock.mothers.append(Source(_layers(mother, *estimates), maternal_beats=beats))
        every_beat = torch.cat(scene.fetal_beats + (scene.second_fetal_beats or []))
        stock.fetuses.append(Source(_layers(fetus), every_beat.sort().values))
    return stock


def _labelled_stretches(recording: Recording) -> Iterator[Window]:
    edges_s = [0.0, *(edge for span in sorted(recording.unlabelled_s) for edge in span), recording.duration_s]
    for first_s, last_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        first = round(first_s * recording.fs)
        for window in windows_of(round(last_s * recording.fs) - first, recording.fs) if last_s - first_s >= 5 else ():
            start, stop = first + window.core_start, first + window.core_stop
            yield Window(start, start, stop, stop)


def recorded_stock(recordings: Sequence[Recording]) -> Stock:
    """Each minute whole, and taken apart into its fetus and the rest. Maternal beats are the detector's.

    Only those of public databases are kept on disk: a patient's signals must not be copied to a cache unasked.
    """
    stock = Stock()
    for each in recordings:
        report_activity(f"taking {each.name} apart")
        build = partial(_recorded_stock, [each])
        part = (
            _kept_stock("recorded", [data_hash(each), each.unlabelled_s], build) if each.dataset in PUBLIC else build()
        )
        for kind, sources in vars(part).items():
            getattr(stock, kind).extend(sources)
    return stock


def _recorded_stock(recordings: Sequence[Recording]) -> Stock:
    stock = Stock()
    for recording in recordings:
        assert recording.fetal_beats is not None
        for window in _labelled_stretches(recording):
            abdomen = preprocessed(recording.abdominal, recording.fs, window=window)
            if abdomen is None:
                continue
            leads, fs, hers = abdomen.signals, abdomen.fs, maternal_beats(abdomen).times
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
                stock.fetuses.append(Source(_layers(cycle_model(rest, fs, times, 0)), beats))
                without = leads - cycle_model(rest, fs, times, 4)
                stock.mothers.append(Source(_with_estimates(without, hers), maternal_beats=her_beats))
            stock.wholes.append(Source(_with_estimates(leads, hers), beats, her_beats))
    return stock


def training_adults() -> PTBXL:
    """Half of PTB-XL's patients. The others are left for tests of false fetuses."""
    everyone = PTBXL()
    names = [name for name in everyone.record_names() if zlib.crc32(everyone.subject_of(name).encode()) % 2]
    return replace(everyone, records=tuple(names))


@lru_cache(maxsize=1)
def adult_stock(adults: PTBXL) -> list[Source]:
    recordings = list(adults)
    return _kept_stock("adults", list(map(data_hash, recordings)), partial(_adult_stock, recordings)).mothers


def _adult_stock(recordings: Sequence[Recording]) -> Stock:
    sources = []
    for recording in recordings:
        if (ecg := preprocessed(recording.signals, recording.fs)) is not None:
            times = maternal_beats(ecg).times
            estimates = (cycle_model(ecg.signals, ecg.fs, times, rank) for rank in (2, 1))
            sources.append(Source(_layers(ecg.signals, *estimates), maternal_beats=only_train(times)))
    return Stock(mothers=sources)


@lru_cache(maxsize=1)
def noise_stock(count: int, seed: int, noise_from: str | None) -> dict[str, Tensor]:
    """Stretches [stretch, time] of each kind, each with a power of 1."""
    rng, shape = np.random.default_rng([seed, 1]), (1, round(NOISE_S * WORKING_FS))
    stock = {}
    for kind in ("muscle", "electrode", "white"):
        stretches = [
            recorded_noise(rng, noise_from, kind, WORKING_FS, shape)
            if noise_from and kind != "white" and index % 2
            else getattr(NoiseMaker(rng, *shape, WORKING_FS), kind)()
            for index in range(count)
        ]
        stock[kind] = torch.cat(
            [_layers(bandpass(each.unsqueeze(0), WORKING_FS, *DETECTION_BAND_HZ))[0] for each in stretches]
        )
    return stock
