"""Tensor maths over [..., time]: batched, differentiable, and on the input's device.

Kernels use `narrow` and `logical_and` where `[...]` and `&` would read better: a CPU build of torch cannot apply
those operators to fake CUDA tensors, which is how device handling is tested without a GPU.
"""

from fecgml.functional.cycles import cut_cycles, place_cycles
from fecgml.functional.filters import (
    bandpass,
    bridge_gaps,
    fir_bandpass,
    highpass,
    lowpass,
    moving_average,
    moving_median,
    notch,
)
from fecgml.functional.ica import fastica, whitening_matrix
from fecgml.functional.lms import lms, nlms
from fecgml.functional.resampling import resample, resampling_ratio, sample_at
from fecgml.functional.rls import rls
from fecgml.functional.tracking import Rhythm, Track, track_beats
from fecgml.functional.wavelets import cwt, wavedec, wavelet_denoise, waverec

__all__ = [
    "Rhythm",
    "Track",
    "bandpass",
    "bridge_gaps",
    "cut_cycles",
    "cwt",
    "fastica",
    "fir_bandpass",
    "highpass",
    "lms",
    "lowpass",
    "moving_average",
    "moving_median",
    "nlms",
    "notch",
    "place_cycles",
    "resample",
    "resampling_ratio",
    "rls",
    "sample_at",
    "track_beats",
    "wavedec",
    "wavelet_denoise",
    "waverec",
    "whitening_matrix",
]
