import pytest
import torch

from fecgml.functional.eigen import iterated_eigenpairs, leading_eigenpairs

PLATEAU = torch.linspace(1, 0.2, 200).tolist()
SPECTRA = {
    "above a plateau": [3000, 40, 5, 2, 1.5, *PLATEAU[::3]],
    "wide": [3000, 40, 5, 2, 1.5, *PLATEAU],
    "steep": [10.0 ** (-2 * k) for k in range(30)],
    "with empty rows": [9, 7, 5, 3, 1, *[0] * 20],
    "narrow": [5, 4, 3, 2, 1],
}


def with_spectrum(values):
    """Two matrices with these eigenvalues, and their eigenvectors."""
    draws = torch.randn(2, len(values), len(values), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    vectors = torch.linalg.qr(draws)[0]
    return vectors * torch.tensor(values, dtype=torch.float64) @ vectors.mT, vectors


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("find", [iterated_eigenpairs, leading_eigenpairs])
def test_known_eigenpairs_are_found(find, name):
    matrices, expected = with_spectrum(SPECTRA[name])
    values, vectors = find(matrices, 5)
    assert values.tolist() == [pytest.approx(SPECTRA[name][:5], rel=1e-6)] * 2
    assert (vectors.mT @ expected[..., :5]).abs().sub(torch.eye(5)).abs().max() < 1e-3


def test_equal_values_get_orthonormal_vectors_and_silence_gets_zeros():
    matrices = torch.stack([torch.eye(20), torch.zeros(20, 20), torch.eye(20) * (torch.arange(20) > 17)]).double()
    values, vectors = iterated_eigenpairs(matrices, 4)
    torch.testing.assert_close(values, torch.tensor([[1.0, 1, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0]]).double())
    torch.testing.assert_close(vectors[:2].mT @ vectors[:2], torch.eye(4).double().expand(2, 4, 4))


@pytest.mark.parametrize("n_samples", [3, 30])
def test_the_gradient_is_right_also_with_empty_rows(n_samples):
    def projector(rows):
        padded = torch.nn.functional.pad(rows, (0, 0, 0, 4))
        values, vectors = leading_eigenpairs(padded @ padded.mT, 5)
        return values[:, :2], vectors[..., :2] @ vectors[..., :2].mT

    rows = torch.randn(1, 12, n_samples, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(projector, (rows * 0.7 ** torch.arange(n_samples)).requires_grad_(), fast_mode=True)
