"""A source keeps its complex from one window to the next, so all the windows in which it shows decide its role."""

from typing import NamedTuple

import torch
from torch import Tensor

from fecgml.nn import roles
from fecgml.pipeline.levels import nonzero
from fecgml.pipeline.rows import put, take

LEAST_FETAL_PROBABILITY = 0.85  # for a train to be trusted as the fetus's
ALIKE = 0.03  # the distance of two complexes of which one is about 1.6 times the other


class Sources(NamedTuple):
    """Two of each window: the one that was cancelled as the mother, and the one that was then found.

    Attributes
    ----------
    signatures
        [window, source, lead, band]: the complex's size in µV. Zero for a source that is absent.
    evidence
        [window, source, role]: the log-probability of each role, from that window alone.
    """

    signatures: Tensor
    evidence: Tensor


def are_present(sources: Sources) -> Tensor:
    return sources.signatures.flatten(2).amax(-1) > 0


def take_sources(sources: Sources, windows: Tensor) -> Sources:
    return Sources(take(sources.signatures, windows), take(sources.evidence, windows))


def put_sources(sources: Sources, windows: Tensor, part: Sources) -> Sources:
    return Sources(put(sources.signatures, windows, part.signatures), put(sources.evidence, windows, part.evidence))


def joined_sources(parts: list[Sources]) -> Sources:
    return Sources(torch.cat([each.signatures for each in parts]), torch.cat([each.evidence for each in parts]))


def _distances(first: Tensor, second: Tensor) -> Tensor:
    """[n, lead, band] and [m, lead, band] → [n, m], from 0 to 1, in the leads that both have."""
    sizes = [each.sqrt().flatten(1) for each in [first, second]]
    used = [(each.amax(-1, keepdim=True) > 0).expand_as(each).flatten(1).to(each.dtype) for each in [first, second]]
    total = sizes[0].square() @ used[1].mT + used[0] @ sizes[1].square().mT
    return 1 - 2 * (sizes[0] @ sizes[1].mT) / nonzero(total)


def are_alike(first: Tensor, second: Tensor, alike: float = ALIKE) -> Tensor:
    """[window]: two signatures [window, lead, band] are of the same complex."""
    return _distances(first, second).diagonal() < alike


def _one_of_each(probabilities: Tensor) -> Tensor:
    """Of two hearts, one is the mother and the other the fetus. Both sources' odds speak to which, and are averaged."""
    mother, fetus = probabilities[:, :, roles.MOTHER], probabilities[:, :, roles.FETUS]
    heart, odds = mother + fetus, nonzero(fetus).log() - nonzero(mother).log()
    are_two = (heart > 0.5).all(-1, keepdim=True)
    fetus = torch.where(are_two, heart * ((odds - odds.flip(-1)) / 2).sigmoid(), fetus)
    return torch.cat([torch.stack([heart - fetus, fetus], -1), probabilities[:, :, roles.MACHINE :]], -1)


def probabilities_of(sources: Sources, known: Sources | None, alike: float = ALIKE, surest: float = 8.0) -> Tensor:
    """[window, source, role], from each source's own evidence and that of the `known` ones with its complex.

    Windows show the same complex again, so their evidence is averaged, and not added.
    """
    evidence = sources.evidence.clamp(min=-surest)
    if known is not None:
        distances = _distances(sources.signatures.flatten(0, 1), known.signatures.flatten(0, 1)).unflatten(-1, [-1, 2])
        # Of the two sources of another window, at most one is this one.
        weights = ((-4 * distances / alike).softmax(-1) * (-(distances / alike / 2).square()).exp()).flatten(1)
        recalled = (weights @ known.evidence.clamp(min=-surest).flatten(0, 1)).view_as(evidence)
        evidence = (evidence + recalled) / (1 + weights.sum(-1).view(-1, 2, 1))
    return _one_of_each(evidence.softmax(-1) * are_present(sources).unsqueeze(-1))


def is_surely_fetal(probabilities: Tensor, least: float = LEAST_FETAL_PROBABILITY) -> Tensor:
    """[window], of the second source. A machine need only be less likely than not: its comb is looked for too."""
    fetus, machine = probabilities[:, 1, roles.FETUS], probabilities[:, 1, roles.MACHINE]
    return (fetus >= least * (1 - machine)) & (machine < 0.5) & (fetus > 0)


def in_dispute(known: Sources) -> Tensor:
    """[window]: the whole recording gives a source another role than its window did, or another trust."""
    alone, together = probabilities_of(known, None), probabilities_of(known, known)
    return ((alone > 0.5) != (together > 0.5)).flatten(1).any(-1) | (
        is_surely_fetal(alone) != is_surely_fetal(together)
    )
