"""Each kernel beside its peer in one run, on a simulated minute. Name groups to run only those."""

import resource
import subprocess
import sys
import time

import numpy as np
import torch

import fecgml
from fecgml import functional as fn
from fecgml.nn import ANFIS


def timed(work, repeats=1):
    """The shortest of `repeats` times, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def report(name, own_s, peer, peer_s, agreement):
    return {"kernel": name, "ms": 1000 * own_s, "peer": peer, "ratio": peer_s / own_s, "agreement": agreement}


def minute(**settings):
    return fecgml.simulate(seed=0, fs=1000, **settings).recording()


def tap_matrix(reference, order):
    return np.lib.stride_tricks.sliding_window_view(np.pad(reference, (order - 1, 0)), order)[:, ::-1].copy()


def adaptive():
    from padasip.filters import FilterNLMS, FilterRLS

    reference, desired = minute().signals[:2].double()

    def peer(kind, order, **settings):
        taps = tap_matrix(reference.numpy(), order)
        return timed(lambda: kind(order, w="zeros", **settings).run(desired.numpy(), taps)[1])

    def compare(name, own, peer_s, expected):
        own_s, errors = timed(own, 10)
        return report(
            name, own_s, "padasip", peer_s, f"largest difference {np.abs(errors.numpy() - expected).max():.0e}"
        )

    yield compare(
        "rls, order 32, 60,000 samples", lambda: fn.rls(reference, desired, 32), *peer(FilterRLS, 32, mu=1, eps=1e-2)
    )
    yield compare(
        "rls, forgetting 0.999", lambda: fn.rls(reference, desired, 32, 0.999), *peer(FilterRLS, 32, mu=0.999, eps=1e-2)
    )
    yield compare("nlms, order 32", lambda: fn.nlms(reference, desired, 32), *peer(FilterNLMS, 32, mu=0.1, eps=1e-3))
    times, expected = zip(*(peer(FilterRLS, order, mu=1, eps=1e-2) for order in range(2, 101, 2)), strict=True)
    yield compare(
        "rls, orders 2, 4, ... 100",
        lambda: fn.rls(reference, desired, 100, all_orders=True)[1::2],
        sum(times),
        expected,
    )


def anfis():
    from anfis_toolbox import ANFISRegressor

    lead, chest = fecgml.simulate(duration_s=30, n_abdominal=1, channel="nonlinear", baseline=0).signals[0].double()
    inputs, target = torch.stack([chest, chest.roll(1)], -1) / 1000, lead / lead.std()
    peer_s, peer = timed(
        lambda: ANFISRegressor(n_mfs=5, mf_type="bell", epochs=10, optimizer="hybrid").fit(
            inputs.numpy(), target.numpy()
        )
    )
    own_s, model = timed(lambda: ANFIS(2, 5).fit(inputs, target, epochs=10), 5)
    ratio = float((model(inputs).detach() - target).norm()) / np.linalg.norm(
        peer.predict(inputs.numpy()).ravel() - target.numpy()
    )
    yield report(
        "ANFIS, 25 rules, 15,000 samples, 10 epochs",
        own_s,
        "anfis-toolbox",
        peer_s,
        f"RMS error {ratio:.3f} of the peer's",
    )


def bispectrum():
    from pybispectra import Bispectrum

    windows = fecgml.simulate().signals[0, 0].unfold(0, 125, 12)[:2400].contiguous()

    def peer():
        centred = (windows - windows.mean(-1, keepdim=True)).numpy()
        # As channels of one epoch, so that it too gives each window's own bispectrum.
        engine = Bispectrum(np.fft.rfft(centred, 128)[None], np.fft.rfftfreq(128, 1 / 128), 128, verbose=False)
        engine.compute(indices=(tuple(range(len(windows))),) * 3, f1s=(0, 32), f2s=(0, 32))
        return engine.results.get_results()

    peer_s, expected = timed(peer, 3)  # its first run compiles
    own_s, planes = timed(lambda: fn.bispectrum(windows), 30)
    difference = np.nanmax(np.abs(planes.numpy() - expected)) / np.nanmax(np.abs(expected))
    yield report(
        "bispectrum, 2,400 windows, 33 × 33", own_s, "pybispectra", peer_s, f"relative difference {difference:.0e}"
    )


def volterra():
    from tests.functional.test_volterra import textbook

    leads = fecgml.simulate().signals[0, :4].double()
    segments = (leads / leads.std(-1, keepdim=True)).reshape(-1, 1000)
    peer_s, expected = timed(
        lambda: np.array([textbook(segment.numpy(), (0.001, 0.0002, 0.0004), 5, "lmf") for segment in segments])
    )
    own_s, parts = timed(lambda: fn.volterra(segments), 3)
    yield report(
        "cubic Volterra, 120 segments of 1,000",
        own_s,
        "a NumPy loop",
        peer_s,
        f"largest difference {np.abs(parts.linear.numpy() - expected[:, 0]).max():.0e}",
    )


def search():
    """The thesis's 550 RLS runs with their detection, in a process of its own for its peak memory."""
    code = (
        "import fecgml, time; record = fecgml.simulate(fs=1000, n_chest=0).recording(); started = time.perf_counter(); "
        "runs = fecgml.extract(record, 'ica_rls_wt').choices[0]['runs']; print(runs, time.perf_counter() - started)"
    )
    runs, seconds = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    print(
        f"ica_rls_wt, {runs} runs of a minute: {float(seconds):.1f} s, peak "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20:.2f} GiB"
    )


GROUPS = {group.__name__: group for group in (adaptive, anfis, bispectrum, volterra)}

if __name__ == "__main__":
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    for name in sys.argv[1:] or ("search", *GROUPS):
        for row in search() or () if name == "search" else GROUPS[name]():
            print("{kernel:42} {ms:8.1f} ms   {ratio:5.0f}× {peer:14} {agreement}".format(**row), flush=True)
