"""Tensor maths over [..., time]: batched, differentiable, and on the input's device.

Kernels use `narrow` and `logical_and` where `[...]` and `&` would read better: a CPU build of torch cannot apply
those operators to fake CUDA tensors, which is how device handling is tested without a GPU.
"""

from fecgml.functional.bispectra import (
    bicoherence,
    biphase,
    bispectrum,
    bispectrum_from_cumulants,
    contour_levels,
    dual_band_gain,
    kaiser_weights,
)
from fecgml.functional.cumulants import cumulant_slice, fourth_order_slice, kurtosis, skewness, third_order_cumulants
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
from fecgml.functional.framing import map_windows
from fecgml.functional.ica import fastica, whitening_matrix
from fecgml.functional.lms import lms, nlms
from fecgml.functional.music import music_spectrum
from fecgml.functional.posterior import Pace, beat_posterior
from fecgml.functional.resampling import resample, resampling_ratio, sample_at
from fecgml.functional.rls import rls
from fecgml.functional.tracking import Rhythm, Track, track_beats
from fecgml.functional.volterra import VolterraParts, linearise, volterra
from fecgml.functional.wavelets import cwt, wavedec, wavelet_denoise, waverec

__all__ = [
    "Pace",
    "Rhythm",
    "Track",
    "VolterraParts",
    "bandpass",
    "beat_posterior",
    "bicoherence",
    "biphase",
    "bispectrum",
    "bispectrum_from_cumulants",
    "bridge_gaps",
    "contour_levels",
    "cumulant_slice",
    "cut_cycles",
    "cwt",
    "dual_band_gain",
    "fastica",
    "fir_bandpass",
    "fourth_order_slice",
    "highpass",
    "kaiser_weights",
    "kurtosis",
    "linearise",
    "lms",
    "lowpass",
    "map_windows",
    "moving_average",
    "moving_median",
    "music_spectrum",
    "nlms",
    "notch",
    "place_cycles",
    "resample",
    "resampling_ratio",
    "rls",
    "sample_at",
    "skewness",
    "third_order_cumulants",
    "track_beats",
    "volterra",
    "wavedec",
    "wavelet_denoise",
    "waverec",
    "whitening_matrix",
]
