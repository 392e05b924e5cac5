"""Store the fingerprints of the labelled public recordings: `python scripts/remake_fingerprints.py`."""

import torch

from fecgml.data import load_dataset
from fecgml.experiments.fingerprints import fingerprint_of
from fecgml.experiments.identity import PUBLIC_FINGERPRINTS, Member
from fecgml.locations import shipped

if __name__ == "__main__":
    dataset = load_dataset("benchmark")
    members = [
        Member(each.name, each.subject, True, fingerprint_of(each)).stored()
        for each in dataset
        if dataset.knows_subject(each.name)
    ]
    torch.save(members, shipped("checkpoints") / PUBLIC_FINGERPRINTS)
