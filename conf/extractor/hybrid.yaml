# Template cancellation, then a network and a self-trained Wiener filter, joined by a tracker.
_target_: fecgml.extractors.Hybrid
checkpoint: hybrid
