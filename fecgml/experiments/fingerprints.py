"""Knowing a recording by its content, whatever its name, format, scale or rate, and its mother by her ECG."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from fecgml.data import Recording
from fecgml.experiments.minutes import maternal_beats, minutes_of, only_train
from fecgml.functional import bandpass
from fecgml.limits import MIN_FS
from fecgml.pipeline.beats import median_over_beats
from fecgml.pipeline.cycles import cycles_at

RUN = 6  # intervals in a row that suggest a match
JITTER_S, TOLERANCE_S = 0.0015, 0.005
LEAST_SHARED = 0.7  # of the beats where two recordings overlap
LEAST_EVIDENCE, MORE_IF_PARTLY = 12.0, 30.0  # in nats; more if neither recording lies within the other
COMPLEX_S, SLACK = 0.14, 20  # half of its length; samples by which two may be shifted
FEWEST_LEADS = 3  # on fewer, strangers look alike too


class Fingerprint(NamedTuple):
    beats: Tensor  # the mother's, in seconds: no two recordings share her run of intervals
    complex: Tensor  # [lead, offset], her median one, without its scale


def fingerprint_of(recording: Recording) -> Fingerprint:
    """It is empty for what holds no abdominal ECG."""
    trains, complex_ = [torch.zeros(0, dtype=torch.float64)], torch.zeros(0, 0)
    for window, leads in minutes_of(recording) if recording.fs >= MIN_FS and len(recording.abdominal) else ():
        times = maternal_beats(leads).times
        beats = only_train(times) * leads.time_scale + leads.start_s
        trains.append(beats[(beats * recording.fs >= window.core_start) & (beats * recording.fs < window.core_stop)])
        if not len(complex_) and len(beats) > RUN and leads.signals.shape[1] == len(recording.abdominal):
            cycles = cycles_at(bandpass(leads.signals, leads.fs, 3.0, 45.0), leads.fs, times, COMPLEX_S)
            median = median_over_beats(cycles, times)[0]
            complex_ = (median / median.norm()).half()
    return Fingerprint(torch.cat(trains), complex_)


def _is_match(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two trains on one clock have the same beats wherever they overlap, and too exactly for chance."""
    n_beats = min(len(first), len(second))
    first = first[(first > second[0] - TOLERANCE_S) & (first < second[-1] + TOLERANCE_S)]
    after = np.searchsorted(second, first).clip(1, len(second) - 1)
    error = first - np.where(first - second[after - 1] < second[after] - first, second[after - 1], second[after])
    shared = np.abs(error) < TOLERANCE_S
    if len(first) <= RUN or shared.mean() < LEAST_SHARED:
        return False
    # A steady heart matches any other of its rate, so an interval counts by how much her intervals change.
    change = max(1.5 * float(np.median(np.abs(np.diff(first, 2)))), JITTER_S)
    apart = np.diff(error)[shared[1:] & shared[:-1]]
    evidence = (np.log(change / JITTER_S) - 0.5 * np.minimum(apart / JITTER_S, 2) ** 2).sum()
    return bool(evidence > LEAST_EVIDENCE + MORE_IF_PARTLY * (len(first) < LEAST_SHARED * n_beats))


def copies(prints: Sequence[Fingerprint]) -> Iterator[tuple[int, int]]:
    """The pairs that are one recording, or that share a stretch of one."""
    from scipy.spatial import cKDTree  # slow to import

    trains = [each.beats.numpy() for each in prints]
    starts = np.array([(own, beat) for own, train in enumerate(trains) for beat in range(len(train) - RUN)])
    if not len(starts):
        return
    runs = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(np.diff(train), RUN) for train in trains if len(train) > RUN]
    )
    distance, partner = cKDTree(runs).query(runs, 8, p=np.inf, distance_upper_bound=TOLERANCE_S)
    found, tried = set(), set()
    for run, rank in zip(*np.isfinite(distance).nonzero(), strict=True):
        (first, beat), (second, other) = sorted(map(tuple, starts[[run, partner[run, rank]]].tolist()))
        if first == second or (first, second) in found:
            continue
        shift = np.median(trains[second][other : other + RUN + 1] - trains[first][beat : beat + RUN + 1])
        if (key := (first, second, round(shift / TOLERANCE_S))) not in tried:
            tried.add(key)
            if _is_match(trains[first] + shift, trains[second]):
                found.add((first, second))
                yield first, second


def likeness(prints: Sequence[Fingerprint]) -> Tensor:
    """[recording, recording]: the correlation of the mothers' complexes over all leads, or 0 if it says nothing."""
    result = torch.zeros(len(prints), len(prints))
    for shape in {each.complex.shape for each in prints if len(each.complex) >= FEWEST_LEADS}:
        members = torch.tensor([index for index, each in enumerate(prints) if each.complex.shape == shape])
        whole = torch.stack([prints[index].complex for index in members]).float()
        middle = F.normalize(whole[..., SLACK:-SLACK], dim=(1, 2))  # type: ignore[arg-type]
        size = F.conv1d(whole.square(), torch.ones_like(middle[:1])).sqrt()
        result[members.unsqueeze(-1), members] = (F.conv1d(whole, middle) / size).amax(-1)
    return torch.maximum(result, result.T)
