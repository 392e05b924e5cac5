"""Accelerations, decelerations, contractions, and spells of a fast or slow baseline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import percentile_filter

from fecgml.analysis.ctg.baseline import BASELINE_CHANGE_S
from fecgml.analysis.ctg.cleaning import runs, smoothed
from fecgml.analysis.ctg.plainness import is_plain, is_textbook
from fecgml.data.traces import RATE_FS

NORMAL_BASELINE_BPM = (110, 160)
PROLONGED_S = 180.0
ABRUPT_FALL_S = 30.0
LATE_NADIR_S = 15.0  # after the top of the contraction
# Czabański's types: this far under the baseline, for this long.
TYPE_A, TYPE_B = (15.0, 10.0), (10.0, 25.0)


@dataclass(frozen=True)
class Rules:
    """FIGO asks for 15 bpm and 15 s. The rest was tuned on the odd-numbered records of CTU-UHB."""

    size_bpm: float = 15.0
    length_s: float = 15.0
    smoothing_s: float = 5.0
    edge_bpm: float = 5.0  # an event lasts while the rate is this far from the baseline
    rise_area: float = 400.0  # bpm · s, of an acceleration in a restless trace
    measured_share: float = 0.5
    contraction_height: float = 15.0
    contraction_s: float = 25.0


@dataclass(frozen=True)
class Event:
    event: str
    start_s: float
    end_s: float
    type: str = ""  # of a deceleration: early, late, variable, prolonged, or unknown for want of contractions
    peak_s: float | None = None
    size: float | None = None  # from the baseline, in bpm or in the unit of the contractions
    grades: str = ""  # those of A, B and C that it meets
    is_figo: bool = True  # false for a dip that meets only Czabański's definitions
    is_plain: bool = True  # it stands out from its surroundings, and is listed

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def contractions_of(pressure: np.ndarray | None, rules: Rules) -> list[Event] | None:
    """None if there is no channel, or it is flat."""
    from scipy.signal import find_peaks  # slow to import

    if pressure is None or np.isfinite(pressure).sum() < 60 * RATE_FS or np.nanstd(pressure) < 1:
        return None
    level = np.nan_to_num(smoothed(smoothed(pressure, 15.0), 15.0)[:: round(RATE_FS)])  # at 1 Hz
    above = level - percentile_filter(level, 10, 301)
    height = rules.contraction_height
    peaks, shape = find_peaks(
        above, height, distance=45, prominence=0.7 * height, width=rules.contraction_s, rel_height=0.8, wlen=241
    )
    return [
        Event("contraction", round(start, 2), round(end, 2), peak_s=float(peak), size=float(above[peak]))
        for peak, start, end in zip(peaks, shape["left_ips"].tolist(), shape["right_ips"].tolist(), strict=True)
    ]


def _departures(away: np.ndarray, measured: np.ndarray, rules: Rules) -> Iterator[tuple[int, np.ndarray]]:
    for start, stop in runs(away > rules.edge_bpm):
        if stop - start >= TYPE_A[1] * RATE_FS and measured[start:stop].mean() >= rules.measured_share:
            yield start, away[start:stop]


def _event(name: str, start: int, away: np.ndarray, rules: Rules) -> Event:
    size, length_s = float(away.max()), len(away) / RATE_FS
    peak_s = (start + float(np.flatnonzero(away >= 0.9 * size).mean())) / RATE_FS
    is_figo = size >= rules.size_bpm and length_s >= rules.length_s
    return Event(name, start / RATE_FS, start / RATE_FS + length_s, "", peak_s, size, "", is_figo, is_figo)


def accelerations_of(rate: np.ndarray, baseline: np.ndarray, measured: np.ndarray, rules: Rules) -> list[Event]:
    above = smoothed(rate, rules.smoothing_s) - baseline
    return [
        event
        for start, away in _departures(above, measured, rules)
        if (event := _event("acceleration", start, away, rules)).is_figo
        and (away.sum() / RATE_FS >= rules.rise_area or is_textbook(rate, baseline, measured, start, start + len(away)))
    ]


def _fall_s(below: np.ndarray, edge_bpm: float) -> float:
    """From onset to nadir, by the steep part of the fall, since noise hides both ends."""
    size = below.max()
    from_share = max(0.1, edge_bpm / size)
    first, last = (below >= from_share * size).argmax(), (below >= 0.85 * size).argmax()
    share_of_cosine = (np.arccos(1 - 2 * 0.85) - np.arccos(1 - 2 * min(from_share, 0.5))) / np.pi
    return float((last - first) / RATE_FS / share_of_cosine)


def decelerations_of(
    rate: np.ndarray, baseline: np.ndarray, measured: np.ndarray, contractions: Sequence[Event] | None, rules: Rules
) -> list[Event]:
    events = []
    for start, below in _departures(baseline - smoothed(rate, rules.smoothing_s), measured, rules):
        event = _event("deceleration", start, below, rules)
        beside = [each for each in contractions or () if each.start_s < event.end_s and event.start_s < each.end_s + 20]
        lags_s = [(event.peak_s or 0) - (each.peak_s or 0) for each in beside]
        is_a, is_b = ((below > size).sum() > length_s * RATE_FS for size, length_s in (TYPE_A, TYPE_B))
        if event.length_s > PROLONGED_S:
            kind = "prolonged"
        elif _fall_s(below, rules.edge_bpm) < ABRUPT_FALL_S or (contractions is not None and not beside):
            kind = "variable"
        else:
            kind = "unknown" if not beside else "late" if min(lags_s, key=abs) > LATE_NADIR_S else "early"
        if event.is_figo or is_a or is_b:
            grades = "A" * int(is_a) + "B" * int(is_b) + "C" * int(is_a and bool(beside))
            stands_out = kind == "prolonged" or is_plain(rate, baseline, measured, start, start + len(below))
            events.append(replace(event, type=kind, grades=grades, is_plain=event.is_figo and stands_out))
    return events


def spells_of(baseline: np.ndarray, measured: np.ndarray) -> list[Event]:
    slowest, fastest = NORMAL_BASELINE_BPM
    return [
        Event(name, start / RATE_FS, stop / RATE_FS)
        for name, outside in (("tachycardia", baseline > fastest), ("bradycardia", baseline < slowest))
        for start, stop in runs(outside & np.maximum.accumulate(measured) & np.maximum.accumulate(measured[::-1])[::-1])
        if stop - start >= BASELINE_CHANGE_S * RATE_FS and measured[start:stop].mean() >= 0.5
    ]
