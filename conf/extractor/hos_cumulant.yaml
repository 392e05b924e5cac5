# Zgallai: a perceptron on third-order cumulant slices, after cancellation and with the tracker.
_target_: fecgml.extractors.HigherOrder
checkpoint: hos_cumulant
