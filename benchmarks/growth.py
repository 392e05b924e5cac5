"""Each kernel's and extractor's time and peak memory, and how both grow at ten times the length and the batch.

Where there is a GPU, it gets rows too. Extractors take one recording at a time, and their peer is `wiener`.
"""

import sys
import time

import torch
from torch.profiler import ProfilerActivity, profile

import fecgml
from fecgml import functional as fn
from fecgml.extractors import build_extractor
from fecgml.nn import ANFIS, BeatNetwork

LENGTH, SECONDS = 6400, 30
NETWORK = BeatNetwork()
KERNELS = {
    "bandpass": lambda x: fn.bandpass(x, 500, 3, 100),
    "resample": lambda x: fn.resample(x, 500, 360),
    "rls": lambda x: fn.rls(x, x.roll(1), 32),
    "nlms": lambda x: fn.nlms(x, x.roll(1), 32),
    "fastica": lambda x: fn.fastica(torch.stack([x, x.roll(9) ** 3, x.roll(99).sign()], -2), max_iterations=20),
    "wavelet_denoise": fn.wavelet_denoise,
    "cumulant_slice": lambda x: fn.cumulant_slice(x.unfold(-1, 125, 12), 16),
    "bispectrum": lambda x: fn.bispectrum(x.unfold(-1, 125, 12)),
    "track_beats": lambda x: fn.track_beats(x, 250),
    "beat_posterior": lambda x: fn.beat_posterior(x, 125, fn.Pace()),
    "ANFIS.fit": lambda x: ANFIS(2, 5).to(x.device).fit(torch.stack([x, x.roll(1)], -1), x.sin()),
    "BeatNetwork": lambda x: NETWORK.to(x.device).requires_grad_(False)(x.unsqueeze(1), 0 * x.unsqueeze(1)),
}
EXTRACTORS = (
    "wiener",
    "hybrid",
    "neural",
    "template",
    "matched_filter",
    "ica",
    "subtract",
    "lms",
    "nlms",
    "rls",
    "anfis",
    "hos_cumulant",
    "hos_bispectrum",
)


def measured(work, argument, device, repeats):
    """Seconds, and the most memory that tensors held at once, in MB."""
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        work(argument)
    changes = sorted(
        (event.start_ns(), event.nbytes()) for event in profiler.profiler.kineto_results.events() if event.nbytes()
    )
    peak = max(0, torch.tensor([0, *(size for _, size in changes)]).cumsum(0).max().item())
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work(argument)
        if device == "cuda":
            torch.cuda.synchronize()
        times.append(time.perf_counter() - started)
    return min(times), peak / 1e6


def row(name, device, work, arguments, repeats):
    (seconds, megabytes), *larger = (measured(work, argument, device, repeats) for argument in arguments)
    growth = "".join(f"{own_s / seconds:10.1f}× {own_mb / megabytes:5.1f}×" for own_s, own_mb in larger)
    print(f"{name:16} {device:5} {1000 * seconds:8.1f} {megabytes:7.1f}{growth}", end="", flush=True)
    return seconds


def main(names):
    print(f"{'':22} {'ms':>8} {'MB':>7}  length: time, MB   batch: time, MB")
    for device in ["cpu", *["cuda"] * torch.cuda.is_available()]:
        inputs = [torch.randn(shape, device=device) for shape in ((1, LENGTH), (1, 10 * LENGTH), (10, LENGTH))]
        for name in filter(KERNELS.get, names):
            row(name, device, KERNELS[name], inputs, 3)
            print()
        records, peer_s = (
            [fecgml.simulate(duration_s=scale * SECONDS, n_chest=0).recording() for scale in (1, 10)],
            None,
        )
        for name in (name for name in EXTRACTORS if name in names):
            extractor = build_extractor(name)
            seconds = row(
                name, device, lambda x, own=extractor, on=device: fecgml.extract(x, own, device=on), records, 1
            )
            peer_s = peer_s or seconds
            print(f"   {SECONDS / seconds:4.0f}× real time, {seconds / peer_s:.1f}× the first extractor's time")


if __name__ == "__main__":
    main(sys.argv[1:] or list(dict.fromkeys([*KERNELS, *EXTRACTORS])))
