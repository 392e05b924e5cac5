"""A train that is the mother's for only a part of the time."""

import pytest
import torch

from fecgml.extractors.stages.fetus import may_be_hers
from fecgml.extractors.stages.quality import apart_from_mother
from fecgml.extractors.stages.search import Train

HERS, OWN = torch.arange(0.2, 60, 0.52).double(), torch.arange(0.1, 60, 0.39).double()


def sure(beats):
    return Train(beats, torch.ones(len(beats)), torch.full((len(beats),), 9.0))


@pytest.mark.parametrize("she_is_found_throughout", [True, False])
def test_the_part_that_is_hers_is_doubted_and_the_rest_is_not(she_is_found_throughout):
    fetus = sure(torch.cat([OWN[OWN < 45], HERS[HERS > 45] + 0.01]))
    mother = sure(HERS if she_is_found_throughout else HERS[HERS < 45])
    judged = apart_from_mother(fetus, mother, fetus.beats > 0)
    assert (judged.probability[judged.beats > 45.5] < 0.5).all()
    assert (judged.probability[judged.beats < 42] == 1).all()


def test_a_fetus_at_twice_her_rate_is_not_taken_for_her():
    assert not may_be_hers(OWN, OWN[::2]).any()
