# Zgallai: a perceptron on bispectrum contours, after cancellation and with the tracker.
_target_: fecgml.extractors.HigherOrder
checkpoint: hos_bispectrum
