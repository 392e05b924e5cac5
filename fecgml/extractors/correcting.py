"""What follows for a result when a user supplies its beats."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from torch import Tensor

from fecgml.arrays import as_tensor
from fecgml.data.labels import ENOUGH_SEEN, Labels, share_a_lead
from fecgml.errors import InputError
from fecgml.extractors.notes import MOST_SPANS, SUPPLIED
from fecgml.limits import FEWEST_BEATS, LONGEST_FETAL_RR_S, SHORTEST_FETAL_RR_S
from fecgml.pipeline.beats import distance_to_nearest
from fecgml.spans import overlaps

CLOSEST_BEATS_S = 0.1
# An extra beat leaves an interval of half the usual one or less, and a missed beat one of twice.
ODD_SHARES, USUAL_OF = (0.7, 1.5), 15  # of the median of so many intervals
CORRECTED_NOTE = "the fetal beats were supplied by the user, and are taken as certain"
ON_MQRS_NOTE = "most of the supplied beats fall on the mother's. Check that they are the fetus's"


def checked_beats(times_s: Tensor | ArrayLike, duration_s: float) -> np.ndarray:
    try:
        beats = as_tensor(times_s).detach().double().flatten().sort().values.cpu()
    except (TypeError, ValueError) as error:
        raise InputError("beats must be numbers: their times in seconds.") from error
    if len(outside := beats[~((beats >= 0) & (beats <= duration_s))]):
        raise InputError(
            f"the beat at {float(outside[0]):g} lies outside the recording of {duration_s:g} s. Give times in seconds "
            "from its start, not samples."
        )
    if len(close := beats[:-1][beats.diff() < CLOSEST_BEATS_S]):
        raise InputError(f"two beats at {float(close[0]):.3f} s are under {CLOSEST_BEATS_S:g} s apart. Remove one.")
    return beats.numpy().copy()


def check_owner(labels: Labels, signature: list[list[float]], duration_s: float, name: str) -> None:
    # A signature holds the first few leads only, so one of other leads proves nothing.
    is_other = signature and labels.signature and not share_a_lead(signature, labels.signature)
    if (is_other and labels.recording != name) or abs((labels.duration_s or duration_s) - duration_s) > 0.02:
        raise InputError(
            f"these are the beats of another signal ({labels.recording}) than {name}. If it is the same one, filtered "
            "or cut, pass their beats_s to with_beats."
        )


def _are_near(beats: np.ndarray, others: np.ndarray, within_s: float) -> np.ndarray:
    return distance_to_nearest(torch.from_numpy(beats).double(), torch.from_numpy(others).double()).numpy() < within_s


def are_mostly(beats: np.ndarray, found: Tensor) -> bool:
    """Whether a list began as the `found` beats: another method or a person would not give the very same times."""
    return len(beats) > 0 and bool(_are_near(beats, found.cpu().numpy(), 1e-3).mean() > 0.8)


def disagreement_notes(beats: np.ndarray, labels: Labels, clear: Tensor, method: str) -> Iterator[str]:
    own = clear.cpu().numpy()
    own = own[~overlaps(own, own, labels.unusable_s)]
    if len(own) >= FEWEST_BEATS and (share := _are_near(own, beats, 0.05).mean()) < 0.5:
        yield f"{SUPPLIED} hold only {share:.0%} of those that {method} is sure of. Are they this recording's?"


def _listed(beats: np.ndarray, chosen: np.ndarray) -> str:
    places = np.flatnonzero(chosen)
    shown = [f"{1000 * (beats[at + 1] - beats[at]):.0f} ms at {beats[at]:.2f} s" for at in places[:MOST_SPANS]]
    return ", ".join(shown) + f" and {len(places) - MOST_SPANS} more" * (len(places) > MOST_SPANS)


def _interval_notes(beats: np.ndarray, labels: Labels) -> Iterator[str]:
    intervals, is_usable = np.diff(beats), ~overlaps(beats[:-1], beats[1:], labels.unusable_s)
    shares = intervals / median_filter(intervals, USUAL_OF, mode="mirror")
    short, long = (is_usable & each for each in (intervals < SHORTEST_FETAL_RR_S, intervals > LONGEST_FETAL_RR_S))
    odd = is_usable & ~short & ~long & ((shares < ODD_SHARES[0]) | (shares > ODD_SHARES[1]))
    odd &= ~np.isin(beats[1:], labels.accepted_s)
    for chosen, what in (
        (short, "have intervals that no heart has: {}. Those beats are not trusted; remove the false ones"),
        (odd, "have implausible intervals: {}. Unless the rhythm is irregular, a beat is extra or missing there"),
        (long, "have gaps: {}. These give no rate, and are neither scored nor trained on"),
    ):
        if chosen.any():
            yield f"{SUPPLIED} {what.format(_listed(beats, chosen))}"


def correction_notes(beats: np.ndarray, labels: Labels, maternal: Tensor, duration_s: float) -> Iterator[str]:
    yield CORRECTED_NOTE
    if labels.note:
        yield f"{SUPPLIED} came with the note: {labels.note}"
    if len(beats) > 1:
        yield from _interval_notes(beats, labels)
    if (share := labels.seen_share(duration_s)) is not None and share < ENOUGH_SEEN:
        yield (
            f"{SUPPLIED} were on screen for {share:.0%} of the recording. The others are still "
            f"those of {labels.began_as or 'the method'}, and its doubtful ones stay untrusted"
        )
    if len(beats) >= FEWEST_BEATS and _are_near(beats, maternal.cpu().numpy(), 0.05).mean() > 0.7:
        yield ON_MQRS_NOTE
