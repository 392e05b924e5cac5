"""Short- and long-term variation, minute by minute, and the sinusoidal pattern."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fecgml.analysis.ctg.cleaning import smoothed
from fecgml.data.traces import RATE_FS

MINUTE = round(60 * RATE_FS)
EPOCHS_PER_MINUTE = 16  # Dawes and Redman's 3.75 s
OSCILLATION_LIMITS_BPM = (5, 10, 25)  # between Hammacher's classes 0, I, II and III
SINUSOID_CYCLES_PER_MIN, SINUSOID_SWING_BPM, SINUSOID_PURITY = (2.5, 5.5), (5, 32), 0.75


@dataclass(frozen=True)
class Minutes:
    """Each [minute]; NaN where under half of it is quiet, measured rate."""

    stv_ms: np.ndarray
    ltv_ms: np.ndarray
    swing_bpm: np.ndarray
    sinusoidal: np.ndarray


def _by_minute(values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, -len(values) % MINUTE), constant_values=np.nan).reshape(-1, MINUTE)


def _is_sinusoid(rate: np.ndarray) -> bool:
    """Of three minutes: one smooth wave holds most of the power."""
    if len(rate) < 3 * MINUTE or np.isnan(rate).mean() > 0.1:
        return False
    wave = np.nan_to_num(rate - smoothed(rate, 60.0))
    power = np.abs(np.fft.rfft(wave * np.hanning(len(wave)))) ** 2
    peak = int(power.argmax())
    return bool(
        SINUSOID_CYCLES_PER_MIN[0] <= peak / 3 <= SINUSOID_CYCLES_PER_MIN[1]
        and power[peak - 2 : peak + 3].sum() > SINUSOID_PURITY * power.sum()
        and SINUSOID_SWING_BPM[0] <= 8**0.5 * wave.std() <= SINUSOID_SWING_BPM[1]
    )


def minutes_of(quiet: np.ndarray, rate: np.ndarray) -> Minutes:
    """`quiet` is the measured rate, NaN in gaps and events; `rate` is the whole bridged trace."""
    enough = np.isfinite(_by_minute(quiet)).mean(1) >= 0.5
    samples = pd.DataFrame((60_000 / _by_minute(quiet)).reshape(-1, MINUTE // EPOCHS_PER_MINUTE))
    epochs = pd.DataFrame(samples.mean(axis=1).to_numpy().reshape(-1, EPOCHS_PER_MINUTE))
    band = pd.DataFrame(_by_minute(smoothed(quiet, 1.25)))
    measures = (
        epochs.diff(axis=1).abs().mean(axis=1),
        epochs.max(axis=1) - epochs.min(axis=1),
        band.max(axis=1) - band.min(axis=1),
    )
    starts = np.clip((np.arange(len(enough)) - 1) * MINUTE, 0, max(0, len(rate) - 3 * MINUTE))
    stv_ms, ltv_ms, swing_bpm = (np.where(enough, measure, np.nan) for measure in measures)
    return Minutes(
        stv_ms, ltv_ms, swing_bpm, np.array([_is_sinusoid(rate[start : start + 3 * MINUTE]) for start in starts])
    )


def oscillation_shares(swing_bpm: np.ndarray) -> np.ndarray:
    """Per cent of the known minutes in each of the four classes."""
    known = swing_bpm[np.isfinite(swing_bpm)]
    return (
        100 * np.bincount(np.digitize(known, OSCILLATION_LIMITS_BPM), minlength=4) / len(known)
        if len(known)
        else np.full(4, np.nan)
    )
