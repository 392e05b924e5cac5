"""Taking the monitor's errors out of a trace. Lost signal stays lost, but for short gaps."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from fecgml.data.trace_columns import POSSIBLE_BPM
from fecgml.data.traces import RATE_FS

MONITOR_BPM = (40, 235)  # beyond it, a rate is believed only if it lasts
LASTING_S = 8.0
JUMP_BPM = 25  # no heart changes its rate this much from one sample to the next
SPIKE_S = 4.0
OCTAVE_TOLERANCE = 0.14
ABRUPT_S, ONE_SIDED_S = 2.0, 30.0
LONGEST_BRIDGE_S = 15.0


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The start and the end of each stretch of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def quick_median(values: np.ndarray) -> float:
    """Of the known values, or NaN. On short arrays NumPy's takes ten times as long."""
    known = np.sort(values[values == values])
    return float(known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2 if len(known) else np.nan


def smoothed(values: np.ndarray, width_s: float) -> np.ndarray:
    """A moving mean of the known values; what was NaN stays so."""
    known, width = np.isfinite(values), round(width_s * RATE_FS) | 1
    total, count = (uniform_filter1d(part, width) for part in (np.where(known, values, 0.0), known.astype(float)))
    return np.where(known, total / np.maximum(count, 1e-9), np.nan)


def _is_believable(fhr_bpm: np.ndarray) -> np.ndarray:
    believed = (fhr_bpm >= MONITOR_BPM[0]) & (fhr_bpm <= MONITOR_BPM[1])
    for low, high in ((POSSIBLE_BPM[0], MONITOR_BPM[0] + 5), (MONITOR_BPM[1] - 15, POSSIBLE_BPM[1])):
        for start, stop in runs((fhr_bpm >= low) & (fhr_bpm <= high)):
            believed[start:stop] |= stop - start >= LASTING_S * RATE_FS
    return believed


def without_artefacts(fhr_bpm: np.ndarray) -> np.ndarray:
    """Spikes and halved or doubled rates become NaN. A deceleration gets to its depth without a jump, and stays."""
    rate = np.where(_is_believable(fhr_bpm), fhr_bpm, np.nan)
    for is_spike_pass in (True, False):
        index = np.flatnonzero(np.isfinite(rate))
        values, steps_s = rate[index], np.diff(index) / RATE_FS
        cuts = [
            0,
            *(np.flatnonzero((np.abs(np.diff(values)) > JUMP_BPM) | (steps_s > ABRUPT_S)) + 1).tolist(),
            len(index),
        ]
        pieces = list(pairwise(cuts)) if len(index) else []
        usual = np.median(values) if pieces else np.nan
        for first, last in pieces:
            length_s = (last - first) / RATE_FS
            if is_spike_pass and length_s > SPIKE_S:
                continue
            own = quick_median(values[first:last])
            if is_spike_pass:
                reach = round(15 * RATE_FS)
                around = np.concatenate([values[max(0, first - reach) : first], values[last : last + reach]])
                wrong = abs(own - quick_median(around)) > JUMP_BPM
            else:
                sides = [(first - 1, first)] * (first > 0) + [(last, last - 1)] * (last < len(index))
                octaves = [
                    np.log2(values[inside] / values[outside])
                    for outside, inside in sides
                    if steps_s[min(outside, inside)] <= ABRUPT_S
                ]
                n_octaves = sum(abs(abs(each) - 1) < OCTAVE_TOLERANCE * 1.44 for each in octaves)
                # Of the two sides of such a jump, the wrong one is that far from the trace as a whole.
                is_odd = abs(np.log2(own / usual)) > 0.5
                wrong = is_odd and (n_octaves == 2 or (n_octaves == 1 and length_s <= ONE_SIDED_S))
            if wrong:
                rate[index[first:last]] = np.nan
    return rate


def _removed(fhr_bpm: np.ndarray, cleaned: np.ndarray) -> list[tuple[int, int]]:
    return runs((fhr_bpm >= POSSIBLE_BPM[0]) & (fhr_bpm <= POSSIBLE_BPM[1]) & np.isnan(cleaned))


def with_lasting_artefacts(fhr_bpm: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
    """The cleaned rate with all but its spikes put back."""
    restored = cleaned.copy()
    for start, stop in _removed(fhr_bpm, cleaned):
        if stop - start >= LASTING_S * RATE_FS:
            restored[start:stop] = fhr_bpm[start:stop]
    return restored


def cleaning_notes(fhr_bpm: np.ndarray, cleaned: np.ndarray) -> list[str]:
    """What was removed and could be a true arrhythmia. A trace alone cannot tell one from a monitor's error."""
    removed = _removed(fhr_bpm, cleaned)
    lasting = [(start, stop) for start, stop in removed if stop - start >= LASTING_S * RATE_FS]
    notes = []
    if lasting:
        start, stop = max(lasting, key=lambda span: span[1] - span[0])
        removal = f"{len(lasting)} stretches were removed as the monitor's errors, the longest"
        removal = removal if len(lasting) > 1 else "a stretch was removed as the monitor's error,"
        notes.append(
            f"{removal} from {start / RATE_FS:.0f} s to {stop / RATE_FS:.0f} s at about "
            f"{np.median(fhr_bpm[start:stop]):.0f} bpm. A true arrhythmia looks the same"
        )
    if (n_brief := len(removed) - len(lasting)) >= max(3, 2 * np.isfinite(fhr_bpm).sum() / RATE_FS / 60):
        notes.append(
            f"{n_brief} brief jumps were removed as artefacts. Premature beats and pauses look the same, and would "
            "leave the baseline and the variation wrong"
        )
    return notes


def bridged(rate: np.ndarray) -> np.ndarray:
    """Straight lines across the short gaps."""
    result = rate.copy()
    for start, stop in runs(np.isnan(rate)):
        if start > 0 and stop < len(rate) and stop - start <= LONGEST_BRIDGE_S * RATE_FS:
            result[start - 1 : stop + 1] = np.linspace(rate[start - 1], rate[stop], stop - start + 2)
    return result
