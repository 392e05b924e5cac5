# Pairs of extrema of a continuous wavelet transform, with no tracker.
_target_: fecgml.pipeline.detection.WaveletDetector
