"""What follows for a result when a user supplies its beats."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from torch import Tensor

from fecgml.arrays import as_tensor
from fecgml.data.labels import Labels
from fecgml.errors import InputError
from fecgml.extractors.notes import MOST_SPANS, SUPPLIED
from fecgml.limits import FEWEST_BEATS, LONGEST_FETAL_RR_S, SHORTEST_FETAL_RR_S
from fecgml.pipeline.beats import distance_to_nearest
from fecgml.spans import merged, overlaps

CLOSEST_BEATS_S = 0.1
# An extra beat leaves an interval of half the usual one or less, and a missed beat one of twice.
ODD_SHARES, USUAL_OF = (0.7, 1.5), 15  # of the median of so many intervals
ENOUGH_SEEN = 0.9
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


def _listed(beats: np.ndarray, chosen: np.ndarray) -> str:
    places = np.flatnonzero(chosen)
    shown = [f"{1000 * (beats[at + 1] - beats[at]):.0f} ms at {beats[at]:.2f} s" for at in places[:MOST_SPANS]]
    return ", ".join(shown) + f" and {len(places) - MOST_SPANS} more" * (len(places) > MOST_SPANS)


def _interval_notes(beats: np.ndarray, labels: Labels) -> Iterator[str]:
    intervals, is_usable = np.diff(beats), ~overlaps(beats[:-1], beats[1:], labels.unusable_s)
    shares = intervals / median_filter(intervals, USUAL_OF, mode="mirror")
    short, long = (is_usable & each for each in (intervals < SHORTEST_FETAL_RR_S, intervals > LONGEST_FETAL_RR_S))
    odd = is_usable & ~short & ~long & ((shares < ODD_SHARES[0]) | (shares > ODD_SHARES[1]))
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
    if labels.seen_s is not None:
        checked_s = np.diff(merged([*labels.seen_s, *labels.unusable_s])).sum()
        if checked_s < ENOUGH_SEEN * duration_s:
            yield (
                f"{SUPPLIED} were on screen for {checked_s / duration_s:.0%} of the recording. The others are still "
                f"those of {labels.began_as or 'the method'}, and its doubtful ones stay untrusted"
            )
    on_hers = distance_to_nearest(torch.from_numpy(beats), maternal.cpu()) < 0.05
    if len(beats) >= FEWEST_BEATS and on_hers.float().mean() > 0.7:
        yield ON_MQRS_NOTE
