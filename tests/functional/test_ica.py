import numpy as np
import torch
from sklearn.decomposition import FastICA

from fecgml.functional import fastica, whitening_matrix


def mixture():
    t = torch.arange(4000, dtype=torch.float64)
    sources = torch.stack([torch.sin(t / 9).sign(), torch.randn(4000) ** 3, torch.rand(4000)])
    return sources, torch.randn(4, 3, dtype=torch.float64) @ sources + 3


def test_finds_the_sources_that_scikit_learn_finds():
    sources, leads = mixture()
    found, unmixing = fastica(leads, 3, tolerance=1e-10)
    peer = FastICA(3, tol=1e-10, random_state=0).fit_transform(leads.T.numpy()).T
    assert (np.abs(np.corrcoef(found, peer)[:3, 3:]).max(0) > 1 - 1e-6).all()
    assert (np.abs(np.corrcoef(found, sources)[:3, 3:]).max(0) > 0.995).all()
    torch.testing.assert_close(unmixing @ (leads - leads.mean(-1, keepdim=True)), found)


def test_items_of_a_batch_stop_on_their_own():
    batch = torch.stack([mixture()[1][:3], torch.randn(3, 4000, dtype=torch.float64)])
    torch.testing.assert_close(fastica(batch)[0][0], fastica(batch[0])[0])


def test_a_direction_that_the_leads_do_not_span_is_zero():
    leads = mixture()[1]
    white = whitening_matrix(leads) @ leads
    torch.testing.assert_close(white.cov(correction=0), torch.tensor([1.0, 1, 1, 0]).diag().double())
    assert fastica(leads)[0].isfinite().all()
    assert fastica(torch.zeros(2, 100))[0].isfinite().all()
