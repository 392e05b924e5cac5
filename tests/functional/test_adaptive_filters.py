import numpy as np
import padasip
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fecgml
from fecgml import SettingError
from fecgml.functional import lms, nlms, rls
from fecgml.functional.scan import decaying_sum

EXACT_START = 8192  # from here on, the lattice takes over


def taps(reference, order):
    leads = np.pad(np.atleast_2d(reference), ((0, 0), (order - 1, 0)))
    return np.hstack([np.lib.stride_tricks.sliding_window_view(lead, order)[:, ::-1] for lead in leads])


def peer(kind, reference, desired, order, **settings):
    inputs = taps(reference.numpy(), order)
    return kind(inputs.shape[1], w="zeros", **settings).run(desired.numpy(), inputs)[1]


def pair(length, n_references=1):
    reference = torch.randn(n_references, length, dtype=torch.float64)
    desired = torch.tensor(lfilter([0.5, -1, 0.3], [1, -0.4], reference.sum(0))) + 0.1 * torch.randn(length)
    return reference, desired


@given(
    st.integers(1, 300),
    st.integers(1, 12),
    st.sampled_from([1.0, 0.999, 0.95]),
    st.sampled_from([1e-2, 10.0]),
    st.integers(1, 3),
)
def test_rls_equals_padasip(length, order, forgetting, delta, n_references):
    reference, desired = pair(length, n_references)
    expected = peer(padasip.filters.FilterRLS, reference, desired, order, mu=forgetting, eps=delta)
    np.testing.assert_allclose(
        rls(reference, desired, order, forgetting, delta, multi_reference=True), expected, atol=1e-7
    )


@pytest.mark.parametrize(("forgetting", "tolerance"), [(1.0, 1e-8), (0.9999, 1e-7), (0.995, 1e-6)])
@pytest.mark.slow
def test_rls_equals_padasip_on_a_real_minute(data, forgetting, tolerance):
    reference, desired = fecgml.read(data / "challenge-2013/set-a/a04").signals[:2].double()
    expected = peer(padasip.filters.FilterRLS, reference, desired, 32, mu=forgetting, eps=1e-2)
    np.testing.assert_allclose(rls(reference, desired, 32, forgetting), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(("forgetting", "n_references"), [(1.0, 1), (0.99, 1), (0.99, 2)])
def test_all_orders_holds_each_order(forgetting, n_references):
    reference, desired = pair(EXACT_START + 500, n_references)
    every = rls(reference, desired, 5, forgetting, all_orders=True, multi_reference=True)
    for order in (1, 3, 5):
        expected = peer(padasip.filters.FilterRLS, reference, desired, order, mu=forgetting, eps=1e-2)
        np.testing.assert_allclose(every[order - 1], expected, atol=1e-7)


def test_lattice_with_forgetting_has_gradients():
    reference, desired = (signals.requires_grad_() for signals in pair(EXACT_START + 50))
    assert torch.autograd.gradcheck(lambda x, d: rls(x[0], d, 3, 0.98)[-50:], (reference, desired), fast_mode=True)


@pytest.mark.parametrize("forgetting", [1.0, 0.99, 0.9])
@pytest.mark.parametrize("n_references", [1, 2])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_rls_stays_finite_through_silence_and_recovers(forgetting, n_references, dtype):
    reference, desired = (100 * signals.to(dtype) for signals in pair(100_000, n_references))
    reference[:, :500] = reference[:, 2000:95_000] = desired[2000:95_000] = 0
    error = rls(reference, desired, 6, forgetting, multi_reference=True)
    assert error.dtype == dtype
    assert error.isfinite().all()
    assert error[-3000:].std() < 0.25 * desired[-3000:].std()


def test_one_reference_serves_many_leads():
    reference, desired = torch.randn(200, dtype=torch.float64), torch.randn(3, 200, dtype=torch.float64)
    for kernel in (rls, lms, nlms):
        torch.testing.assert_close(kernel(reference, desired, 4), kernel(reference.expand(3, -1), desired, 4))


@given(st.integers(1, 400), st.integers(1, 10), st.integers(1, 2))
def test_lms_and_nlms_equal_padasip(length, order, n_references):
    reference, desired = pair(length, n_references)
    expected = peer(padasip.filters.FilterLMS, reference, desired, order, mu=0.02)
    np.testing.assert_allclose(lms(reference, desired, order, 0.02, multi_reference=True), expected, atol=1e-9)
    expected = peer(padasip.filters.FilterNLMS, reference, desired, order, mu=0.5, eps=1e-3)
    np.testing.assert_allclose(nlms(reference, desired, order, 0.5, multi_reference=True), expected, atol=1e-9)


@given(st.floats(0.01, 1.0), st.integers(1, 3000))
def test_decaying_sum_is_a_first_order_filter(decay, length):
    values = torch.randn(length, dtype=torch.float64)
    np.testing.assert_allclose(decaying_sum(values, decay), lfilter([1], [1, -decay], values), atol=1e-9)


@pytest.mark.parametrize("settings", [{"order": 0}, {"order": 2, "forgetting": 1.1}, {"order": 2, "delta": 0}])
def test_bad_settings_are_named(settings):
    with pytest.raises(SettingError, match=list(settings)[-1]):
        rls(torch.zeros(9), torch.zeros(9), **settings)
