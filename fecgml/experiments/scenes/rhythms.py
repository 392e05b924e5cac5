"""The family of fetal rhythms. Each member draws the beats of `duration_s` about sinus rates `bpm` [scene, 1]."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fecgml.data.simulator.rhythm import LEAD_IN_S, RATE_FS, rate_times, wander
from fecgml.experiments.scenes.dice import log_uniforms
from fecgml.experiments.scenes.slots import counting, delayed, merged, packed
from fecgml.limits import SHORTEST_FETAL_RR_S

SINUS_BPM = (110.0, 175.0)


class TrueBeats(NamedTuple):
    """`beats` are in seconds, and reach a little beyond the scene at both ends. They are [beat] for one scene, or
    `slots` [scene, slot]."""

    beats: np.ndarray
    is_ventricular: np.ndarray

    def where(self, keep: np.ndarray) -> "TrueBeats":
        keep = keep & ~np.isnan(self.beats)
        return TrueBeats(packed(self.beats, keep), packed(self.is_ventricular, keep, False))

    def within(self, duration_s: float, margin_s: float = 0.0) -> "TrueBeats":
        return self.where((self.beats >= -margin_s) & (self.beats < duration_s + margin_s))


Member = Callable[[np.random.Generator, float, np.ndarray], TrueBeats]


def conducted(beats: np.ndarray) -> TrueBeats:
    return TrueBeats(beats, np.zeros(beats.shape, bool))


def at_rate(
    rng: np.random.Generator, duration_s: float, bpm: float | np.ndarray, sway: float | np.ndarray | None = None
) -> TrueBeats:
    """`bpm` may have a value for each of `rate_times`, and a row for each scene. Each interval is off by the share
    `sway` of itself."""
    times = rate_times(duration_s)
    rates = bpm + np.zeros_like(times)
    count = rates.cumsum(-1) / (60 * RATE_FS)
    shape = (*count.shape[:-1], 1)
    # The scenes are counted one after another, so that one interpolation serves all.
    count += (count.max() + 1) * np.arange(count[..., 0].size).reshape(shape)
    wholes = counting(count[..., :1] + rng.random(shape), count[..., -1:])
    beats = np.interp(wholes, count.ravel(), (times + np.zeros(shape)).ravel())
    if sway is None:  # even the steadiest heart's intervals vary by about a millisecond
        sway = log_uniforms(rng, np.maximum(0.002, 0.0008 * rates.mean(-1, keepdims=True) / 60), 0.012, shape)
    intervals = np.gradient(beats, axis=-1)
    intervals = np.where(np.isnan(intervals), beats - delayed(beats), intervals)  # at a row's last beat
    return conducted(beats + (intervals * sway * rng.standard_normal(beats.shape)).cumsum(-1))


def sinus(rng: np.random.Generator, duration_s: float, bpm: float | np.ndarray) -> TrueBeats:
    """`bpm` is as in `at_rate`."""
    scenes = np.shape(bpm)[:-1]
    depth = log_uniforms(rng, 0.004, 0.06, (*scenes, 1))
    swing = depth * wander(rng, (*scenes, len(rate_times(duration_s))), 0.02, 0.25)
    return at_rate(rng, duration_s, bpm * (1 + swing))


def _by_kind(
    kinds: np.ndarray, members: Mapping, rng: np.random.Generator, duration_s: float, bpm: np.ndarray
) -> TrueBeats:
    """Each scene gets the member of its kind."""
    groups = {kind: kinds == kind for kind in np.unique(kinds)}
    beats, flags = zip(*(members[kind](rng, duration_s, bpm[group]) for kind, group in groups.items()), strict=True)
    return TrueBeats(merged([*groups.values()], beats), merged([*groups.values()], flags, False))


def _steady(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    spread_s = log_uniforms(rng, 0.0008, 0.005, bpm.shape)  # of the intervals
    is_fixed = rng.random(len(bpm)) >= 0.75  # a fixed circuit, with a conduction time that varies
    beats = at_rate(rng, duration_s, bpm, spread_s * bpm / 60 * ~is_fixed[:, None]).beats
    beats[is_fixed] += rng.normal(0, spread_s[is_fixed], beats[is_fixed].shape)
    return conducted(beats)


def _of_any_rate(
    rng: np.random.Generator, duration_s: float, bpm: np.ndarray, rates_bpm: tuple[float, float]
) -> TrueBeats:
    """A heart in block or tachycardia may be far steadier than one in sinus rhythm."""
    bpm = rng.uniform(*rates_bpm, bpm.shape)
    is_sinus = ((bpm > 50) & (bpm < 240))[:, 0]
    is_sinus[is_sinus] = rng.random(is_sinus.sum()) < 0.5
    return _by_kind(is_sinus, {True: sinus, False: _steady}, rng, duration_s, bpm)


def _deceleration(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    apart_s = np.abs(rate_times(duration_s) - rng.uniform(-5, duration_s + 5, bpm.shape))
    depth = np.clip(1 - (apart_s - rng.uniform(0, 20, bpm.shape)) / log_uniforms(rng, 3, 30, bpm.shape), 0, 1)
    return sinus(rng, duration_s, bpm + (rng.uniform(55, 105, bpm.shape) - bpm) * np.sin(np.pi / 2 * depth) ** 2)


def _odd_beats(rng: np.random.Generator, shape: tuple[int, ...], every: int | None) -> np.ndarray:
    """Flags [scene, slot] for every so many beats, or else in a pattern that is drawn. No two are adjacent."""
    odd = np.zeros(shape, bool)
    is_regular = np.ones(len(odd), bool) if every else rng.random(len(odd)) < 0.3
    n_regular, n_others = is_regular.sum(), (~is_regular).sum()
    periods = np.full((n_regular, 1), every) if every else rng.integers(3, 9, (n_regular, 1))
    odd[is_regular] = np.arange(shape[1]) % periods == rng.integers(periods)
    odd[~is_regular] = rng.random((n_others, shape[1])) < rng.uniform(0.04, 0.3, (n_others, 1))
    return odd & ~delayed(odd)


def _premature(
    rng: np.random.Generator, duration_s: float, bpm: np.ndarray, every: int | None = None, ventricular: bool = False
) -> TrueBeats:
    intervals = np.diff(sinus(rng, 1.3 * duration_s, bpm).beats)
    early = _odd_beats(rng, intervals.shape, every)
    shares = rng.uniform(0.18, 0.42, bpm.shape) + rng.normal(0, rng.uniform(0, 0.03, bpm.shape), intervals.shape)
    gained = early * intervals * shares
    # The pause makes up for all of a ventricular beat's lead, and for a part of an atrial one's.
    pause = delayed(gained) * (1 if ventricular else rng.uniform(0.2, 1, bpm.shape))
    return TrueBeats((intervals - gained + pause).cumsum(-1) - LEAD_IN_S, early & ventricular)


def _dropped(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    beats = sinus(rng, 1.1 * duration_s, bpm).beats
    dropped = _odd_beats(rng, beats.shape, None)
    return conducted(beats - dropped.cumsum(-1) * rng.uniform(0, 0.2, bpm.shape) * 60 / bpm).where(~dropped)


def _irregular(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    spread = rng.normal(0, rng.uniform(0.08, 0.25, bpm.shape), (len(bpm), round(6 * (duration_s + LEAD_IN_S))))
    intervals = 60 / bpm * rng.uniform(0.7, 1.3, bpm.shape) * np.exp(spread)
    return conducted(intervals.clip(1.2 * SHORTEST_FETAL_RR_S).cumsum(-1) - LEAD_IN_S)


def with_run(train: TrueBeats, run: TrueBeats, start_s: ArrayLike, length_s: ArrayLike, ventricular: bool) -> TrueBeats:
    """The `run` takes over at once, from the last beat before `start_s`."""
    last = partial(np.nanmax, axis=-1, keepdims=True)
    before = train.where(np.less(train.beats, start_s))
    own = run.beats[..., 1:] - run.beats[..., :1]
    own = last(before.beats) + packed(own, own < np.maximum(length_s, 2 * own[..., :1]))
    after = train.where(train.beats > last(own) + 0.35)
    middle = TrueBeats(own, np.full(own.shape, ventricular))
    joined = TrueBeats(*(np.concatenate(parts, -1) for parts in zip(before, middle, after, strict=True)))
    return joined.where(~np.isnan(joined.beats))


def _run(rng: np.random.Generator, duration_s: float, bpm: np.ndarray, ventricular: bool = False) -> TrueBeats:
    is_slow = rng.random(bpm.shape) < 0.2
    run = at_rate(rng, duration_s, rng.uniform(np.where(is_slow, 50, 180), np.where(is_slow, 90, 300)))
    span_s = rng.uniform(0, 0.8 * duration_s, bpm.shape), log_uniforms(rng, 1.0, duration_s, bpm.shape)
    return with_run(sinus(rng, duration_s, bpm), run, *span_s, ventricular)


def silenced(train: TrueBeats, spans_s: ArrayLike) -> TrueBeats:
    """`spans_s` are [..., span, 2]: the start and the end of each silence."""
    spans_s, beats = np.asarray(spans_s), train.beats[..., None, :]
    return train.where(((beats > spans_s[..., :1]) & (beats < spans_s[..., 1:])).sum(-2) == 0)


def _arrests(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    counts = 1 + rng.poisson(duration_s / 30, bpm.shape)
    starts_s = rng.uniform(0, duration_s, (len(bpm), counts.max()))
    train = sinus(rng, duration_s, bpm)
    lengths_s = rng.uniform(0.8, 4.5, starts_s.shape) * (np.arange(counts.max()) < counts)
    return silenced(train, np.stack([starts_s, starts_s + lengths_s], -1))


def _stop(rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    at_s = rng.uniform(0.1, 0.9, bpm.shape) * duration_s
    train = sinus(rng, duration_s, bpm)
    return train.where(np.where(rng.random(bpm.shape) < 0.6, train.beats <= at_s, train.beats >= at_s))


# Each abnormal rhythm, and how often it is drawn.
ARRHYTHMIAS: dict[str, tuple[Member, float]] = {
    "slow": (partial(_of_any_rate, rates_bpm=(40.0, 110.0)), 4),
    "fast": (partial(_of_any_rate, rates_bpm=(175.0, 320.0)), 3),
    "deceleration": (_deceleration, 2),
    "premature": (_premature, 1),
    "bigeminy": (partial(_premature, every=2), 1),
    "dropped": (_dropped, 1),
    "irregular": (_irregular, 0.7),
    "run": (_run, 1),
    "ventricular": (partial(_premature, ventricular=True), 1.2),
    "ventricular_bigeminy": (partial(_premature, every=2, ventricular=True), 1.2),
    "ventricular_run": (partial(_run, ventricular=True), 1.2),
    "arrests": (_arrests, 1.5),
    "stop": (_stop, 1.5),
}
MEMBERS: dict[str, Member] = {
    "sinus": sinus,
    "clockwork": partial(at_rate, sway=0.0),
    **{name: member for name, (member, _) in ARRHYTHMIAS.items()},
}


def drawn_rhythms(
    rng: np.random.Generator, count: int, arrhythmia_share: float, leave_out: tuple[str, ...] = ()
) -> np.ndarray:
    """Names [scene]."""
    weights = np.array([weight * (name not in leave_out) for name, (_, weight) in ARRHYTHMIAS.items()])
    numbers = (rng.random(count) < arrhythmia_share).astype(int)
    numbers[numbers > 0] += rng.choice(len(weights), numbers.sum(), p=weights / weights.sum())
    return np.array(["sinus", *ARRHYTHMIAS])[numbers]


def trains_of(names: np.ndarray, rng: np.random.Generator, duration_s: float, bpm: np.ndarray) -> TrueBeats:
    """`names` of `MEMBERS`, and `bpm`, are [scene]."""
    return _by_kind(names, MEMBERS, rng, duration_s, bpm[:, None]).within(duration_s, 0.3)


def train_of(name: str, rng: np.random.Generator, duration_s: float, bpm: float | None = None) -> TrueBeats:
    beats, is_ventricular = trains_of(np.array([name]), rng, duration_s, np.array([bpm or rng.uniform(*SINUS_BPM)]))
    return TrueBeats(beats[0], is_ventricular[0])
