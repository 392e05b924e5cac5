"""Which of two hearts is the mother's. Giving her rate as the baby's is the worst error that an extractor can make."""

from enum import Enum, auto

from torch import Tensor

from fecgml.extractors.stages.levels import typical_rms
from fecgml.extractors.stages.templates import cycle_model
from fecgml.functional import bandpass, cut_cycles

COMPLEX_HALF_WIDTH_S = 0.08
# No fetus on an abdomen is this many times the mother's size.
PLAINLY_LARGER = 10.0
# Beyond this size, a fast and narrow complex may as well be that of a mother with a fever or in pain.
LARGEST_FETUS = 2.0
# A fetal complex is about half as wide as hers; a ratio of sharpness beyond this one tells them apart.
PLAINLY_SHARPER = 1.25
SLOWEST_USUAL_FETAL_RR_S = 60 / 110


class Roles(Enum):
    RIGHT = auto()
    SWAPPED = auto()
    UNCLEAR = auto()


def size_and_sharpness(
    leads: Tensor, rest: Tensor, fs: float, mother: Tensor, fetus: Tensor, half_width_s: float = COMPLEX_HALF_WIDTH_S
) -> tuple[float, float]:
    """How many times larger her mean complex in `leads` is than the other in `rest`, and how much sharper that is."""
    half = int(half_width_s * fs + 0.5)
    hers, other = cut_cycles(leads, mother * fs, half, half).mean(1), cut_cycles(rest, fetus * fs, half, half).mean(1)
    larger = float(hers.square().sum() / other.square().sum().clamp(min=1e-20)) ** 0.5
    return larger, larger * float(other.diff().square().sum() / hers.diff().square().sum().clamp(min=1e-20)) ** 0.5


def could_be_either(larger: float, sharper: float, largest_fetus: float = LARGEST_FETUS) -> bool:
    """Of two hearts of like size, a fetal rate alone does not make one the fetus: it must be the narrower too."""
    return larger < largest_fetus and sharper < 1.0


def judge_roles(leads: Tensor, fs: float, mother: Tensor, fetus: Tensor) -> Roles:
    """From the beats of the larger heart, taken as the mother's, and of the other: by size, width and rate."""
    if min(len(fetus), len(mother)) < 4:
        return Roles.RIGHT
    leads = bandpass(leads, fs, None, 70.0)
    leads = leads / typical_rms(leads, fs)
    larger, sharper = size_and_sharpness(leads, leads - cycle_model(leads, fs, mother, rank=0), fs, mother, fetus)
    her_rr_s, other_rr_s = float(mother.diff().median()), float(fetus.diff().median())
    if larger > PLAINLY_LARGER:
        return Roles.RIGHT
    if other_rr_s < min(0.9 * her_rr_s, SLOWEST_USUAL_FETAL_RR_S):  # only the smaller heart has a fetal rate
        return Roles.RIGHT if sharper > 0.6 and not could_be_either(larger, sharper) else Roles.UNCLEAR
    if her_rr_s < min(0.9 * other_rr_s, SLOWEST_USUAL_FETAL_RR_S) and (sharper < PLAINLY_SHARPER or larger < 2):
        return Roles.SWAPPED if sharper < 0.9 and larger < LARGEST_FETUS else Roles.UNCLEAR
    return Roles.RIGHT if sharper > PLAINLY_SHARPER else Roles.UNCLEAR
