"""When a heart beats."""

import numpy as np

RATE_FS = 4.0
LEAD_IN_S = 2.0  # beats outside the record still reach into it
SINUS_LIMITS_BPM = (35.0, 235.0)  # of the swings about a baseline that lies within them


def rate_times(duration_s: float) -> np.ndarray:
    return np.arange(-LEAD_IN_S, duration_s + LEAD_IN_S, 1 / RATE_FS)


def wander(rng: np.random.Generator, shape: tuple[int, ...], slowest_hz: float, fastest_hz: float) -> np.ndarray:
    """Slow noise at RATE_FS with an expected power of 1, falling as 1/f between two frequencies."""
    size = max(shape[-1], round(2 * RATE_FS / slowest_hz))
    frequencies = np.fft.rfftfreq(size, 1 / RATE_FS)
    gain = (frequencies + slowest_hz) ** -0.5 / (1 + (frequencies / fastest_hz) ** 4) * (frequencies > 0)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=(*shape[:-1], size))) * gain, size)
    return noise[..., : shape[-1]] / np.sqrt(np.mean(gain**2))


def episodes(rng: np.random.Generator, times: np.ndarray, per_min: float, lengths_s: tuple[float, float]) -> np.ndarray:
    """Smooth bumps of height 1 at random times."""
    bumps = np.zeros_like(times)
    for middle in rng.uniform(times[0], times[-1], rng.poisson(per_min * (times[-1] - times[0]) / 60)):
        phase = np.clip((times - middle) / rng.uniform(*lengths_s), -0.5, 0.5)
        bumps = np.maximum(bumps, np.cos(np.pi * phase) ** 2)
    return bumps


def with_tachycardia(rng: np.random.Generator, times: np.ndarray, rate_bpm: np.ndarray) -> np.ndarray:
    """Runs that start and stop at once, and fill two fifths of the time."""
    inside = (times / rng.uniform(30, 60) + rng.uniform()) % 1 < 0.4
    return np.where(inside, rng.uniform(220, 300), rate_bpm)


def beat_times(
    rng: np.random.Generator, times: np.ndarray, rate_bpm: np.ndarray, jitter: float, ectopic_share: float, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """Beats in seconds, and which are ectopic: early, and followed by a compensating pause."""
    count = np.cumsum(rate_bpm) / (60 * RATE_FS)
    beats = np.interp(np.arange(count[0] + rng.uniform(), count[-1]), count, times)
    intervals = np.diff(beats, prepend=2 * beats[0] - beats[1])
    ectopic = rng.uniform(size=len(beats)) < ectopic_share
    ectopic[1:] &= ~ectopic[:-1]
    if kind == "bigeminy":
        ectopic = np.arange(len(beats)) % 2 == 1
    early = np.clip(intervals * rng.uniform(0.2, 0.35, len(beats)), 0, np.maximum(intervals - 0.27, 0))
    beats = beats - ectopic * early + jitter * intervals * rng.normal(size=len(beats))
    if kind == "fibrillation":
        beats = beats + intervals * rng.uniform(-0.22, 0.22, len(beats))
    blocked = rng.uniform(size=len(beats)) < 0.15 if kind == "blocked" else np.zeros_like(ectopic)
    blocked[1:] &= ~blocked[:-1]
    return np.sort(beats[~blocked]), ectopic[~blocked]
