"""What a result says in words: what was assumed, what was found beside the beats, and why trust was withheld."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from fecgml.pipeline.sources import naming
from fecgml.spans import merged

MOST_SPANS = 3  # that a note lists
LONE_NOTE = (
    "only one heart was found{}. It was taken for the fetus's, by its rate and the width and size of its complex; "
    "check that it is not the mother's"
)
TWIN_NOTE = "there seems to be a second fetus. These are the beats of one; ask for both with --fetuses 2"
DISTRUST, NO_HEARTBEAT, SUPPLIED = "beats are not trusted", "no heartbeat", "the supplied beats"
FAINT_NOTE = f"{DISTRUST} for much of the time: the fetus is faint against the noise, or samples are missing"
UNCONFIRMED_NOTE = f"{DISTRUST}: they are the detector's own, and all have a confidence of 0. There may be no fetus"
REASONS = {
    naming.MAY_BE_MATERNAL: "they may be the mother's",
    naming.FOLLOWS_MOTHER: "they follow the mother's beats, as her P and T waves do",
    naming.TOO_STEADY: "they are as steady as a machine's pulses. For a synthetic fetus at a fixed rate, set "
    "steady_is_machine=false",
}
# Each heart alone can have any rate. Both beyond these limits on the same side are rare. Of a mother who seems to be
# over 200 bpm, only every other beat is found.
FAST_PAIR_BPM, SLOW_PAIR_BPM = (200.0, 100.0), (95.0, 55.0)  # of the fetus and the mother


def _listed(spans_s: Sequence[tuple[float, float]], digits: int) -> str:
    spans_s = merged(spans_s)
    shown = ", ".join(f"{start_s:.{digits}f}–{end_s:.{digits}f} s" for start_s, end_s in spans_s[:MOST_SPANS])
    return shown + f" and {len(spans_s) - MOST_SPANS} more" * (len(spans_s) > MOST_SPANS)


def is_about_beats(note: str) -> bool:
    """Whether other beats would outdate it."""
    return note.startswith((DISTRUST, NO_HEARTBEAT, SUPPLIED, f"most of {SUPPLIED}"))


def lone_notes(n_alone: int, n_windows: int) -> list[str]:
    return [LONE_NOTE.format("" if n_alone == n_windows else f" in {n_alone} of {n_windows} minutes")] * bool(n_alone)


def doubt_notes(doubts: Sequence[tuple[int, float, float]]) -> Iterator[str]:
    """From each window's doubt and span."""
    for doubt, reason in REASONS.items():
        if spans_s := [(start_s, end_s) for own, start_s, end_s in doubts if own == doubt]:
            yield f"{DISTRUST} in all or part of {_listed(spans_s, 0)}: {reason}"


def machine_notes(interference: Sequence[tuple[float, float, float]]) -> Iterator[str]:
    for rate_hz in list(dict.fromkeys(f"{each[0]:.2f}" for each in interference))[:MOST_SPANS]:
        spans_s = [each[1:] for each in interference if f"{each[0]:.2f}" == rate_hz]
        yield f"pulses at {rate_hz} Hz in {_listed(spans_s, 0)} were taken for a machine's"


def gap_notes(gaps: Sequence[tuple[str, float, float]]) -> Iterator[str]:
    if spans_s := [gap[1:] for gap in gaps if gap[0] == "no_heartbeat"]:
        yield (
            f"{NO_HEARTBEAT} showed in {_listed(spans_s, 1)}, though beats like the nearest ones would have. The heart "
            "may have stopped, or the fetus may have moved away from the electrodes"
        )


def _rate_bpm(beats: Tensor) -> float:
    """Of trusted and doubted beats alike; NaN if they are few."""
    return 120 / float((beats[2:] - beats[:-2]).median()) if len(beats) >= 8 else float("nan")


def sampling_notes(fetal: Tensor, maternal: Tensor, fs: float) -> Iterator[str]:
    rates = _rate_bpm(fetal), _rate_bpm(maternal)
    is_fast = all(rate > limit for rate, limit in zip(rates, FAST_PAIR_BPM, strict=True))
    if is_fast or all(rate < limit for rate, limit in zip(rates, SLOW_PAIR_BPM, strict=True)):
        yield (
            f"both hearts are unusually {'fast' if is_fast else 'slow'} for a fetus and a mother. The sampling rate of "
            f"{fs:g} Hz may be wrong; check it, and give the true one with --fs"
        )
