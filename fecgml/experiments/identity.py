"""Whose a record is: by what its dataset says, and where that says nothing or may be wrong, by its signals."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch

from fecgml.data import Dataset, Recording
from fecgml.data.datasets import Combined
from fecgml.data.datasets.base import PhysioNetDataset
from fecgml.experiments.fingerprints import Fingerprint, copies, fingerprint_of, likeness
from fecgml.locations import shipped
from fecgml.nn.checkpoints import Checkpoint
from fecgml.storage import atomic_file
from fecgml.subjects import group_of

# Within a dataset, a false likeness only puts two women into one fold. Across datasets it would refuse a sound test.
LEAST_LIKENESS, LEAST_LIKENESS_ACROSS = 0.98, 0.995
PUBLIC_FINGERPRINTS = "fingerprints.pt"


@dataclass(frozen=True)
class Member:
    record: str
    subject: str
    is_known: bool  # whether the dataset knows her; if not, `subject` is made from the record's name
    fingerprint: Fingerprint | None = None

    def stored(self) -> dict[str, Any]:
        assert self.fingerprint is not None
        return vars(self) | {"fingerprint": list(self.fingerprint)}


@dataclass(frozen=True)
class Identity:
    subject: str
    subject_from: str  # `dataset`, `signal` or `unknown`
    group: str  # those who may be one woman share it, and a fold
    copy_of: str | None  # a record outside its dataset that holds the same stretch of signal


def _restored(stored: Iterable[dict[str, Any]]) -> list[Member]:
    return [
        Member(each["record"], each["subject"], each["is_known"], Fingerprint(*each["fingerprint"])) for each in stored
    ]


@cache
def public_members() -> list[Member]:
    """The labelled public recordings, so that a copy of one is known without them."""
    return _restored(torch.load(shipped("checkpoints") / PUBLIC_FINGERPRINTS, weights_only=True))


def trained_on(checkpoint: Checkpoint) -> list[Member]:
    return [Member("", subject, True) for subject in checkpoint.training_subjects] + _restored(checkpoint.fingerprints)


def is_catalogued(dataset: Dataset, record: str) -> bool:
    return isinstance(dataset, PhysioNetDataset | Combined) and dataset.knows_subject(record)


def member_of(dataset: Dataset, recording: Recording, data_hash: str, store: Path) -> Member:
    """Its fingerprint is kept in the store, for the other units and commands."""
    about = recording.name, recording.subject, dataset.knows_subject(recording.name)
    if is_catalogued(dataset, recording.name):
        return Member(*about)
    path = store / "fingerprints" / f"{data_hash}.pt"
    with suppress(Exception):  # it is missing or damaged
        return Member(*about, Fingerprint(*torch.load(path, weights_only=True)))
    fingerprint = fingerprint_of(recording)
    with atomic_file(path) as scratch:
        torch.save(list(fingerprint), scratch)
    return Member(*about, fingerprint)


def _components(count: int, links: Iterable[tuple[int, int]]) -> list[int]:
    """For each index, the lowest that it is linked to."""
    roots = list(range(count))

    def root(index: int) -> int:
        while roots[index] != index:
            roots[index], index = roots[roots[index]], roots[index]
        return index

    for link in links:
        first, second = sorted(map(root, link))
        roots[second] = first
    return list(map(root, range(count)))


def _links(everyone: Sequence[Member]) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The pairs that are copies, and the pairs with an unknown subject whose mothers look alike."""
    printed = [index for index, each in enumerate(everyone) if each.fingerprint is not None]
    prints = [each.fingerprint for each in everyone if each.fingerprint is not None]
    scores, alike = likeness(prints).triu(1), []
    for first, second in (scores >= LEAST_LIKENESS).nonzero().tolist():
        pair = everyone[printed[first]], everyone[printed[second]]
        is_across = len({each.subject.partition("/")[0] for each in pair}) == 2
        if not all(each.is_known for each in pair) and (
            not is_across or scores[first, second] >= LEAST_LIKENESS_ACROSS
        ):
            alike.append((printed[first], printed[second]))
    return [(printed[first], printed[second]) for first, second in copies(prints)], alike


def identities(members: Sequence[Member]) -> list[Identity]:
    has_prints = any(each.fingerprint is not None for each in members)
    everyone = [*members, *(public_members() if has_prints else ())]
    same, alike = _links(everyone) if has_prints else ([], [])
    first_of: dict[str, int] = {}
    named = [(first_of.setdefault(group_of(each.subject), index), index) for index, each in enumerate(everyone)]
    roots, groups = _components(len(everyone), same + alike + named), dict[int, list[Member]]()
    for root, each in zip(roots, everyone, strict=True):
        groups.setdefault(root, []).append(each)
    copy_of = {
        own: everyone[other].record
        for pair in same
        for own, other in (pair, pair[::-1])
        if len({everyone[each].subject.partition("/")[0] for each in pair}) == 2
    }
    found = []
    for index, each in enumerate(members):
        group = groups[roots[index]]
        name = min((not other.is_known, other.subject) for other in group)[1]
        is_grouped = len({other.subject for other in group}) > 1
        basis = "dataset" if each.is_known else "signal" if is_grouped else "unknown"
        found.append(Identity(each.subject if each.is_known else name, basis, name, copy_of.get(index)))
    return found


def seen_by(members: Sequence[Member], checkpoint: Checkpoint) -> list[bool]:
    """Whether each record's mother may have shaped the model."""
    groups = [each.group for each in identities([*members, *trained_on(checkpoint)])]
    seen = set(groups[len(members) :])
    return [group in seen for group in groups[: len(members)]]
