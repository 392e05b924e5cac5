# Template cancellation, then a network and a self-trained Wiener filter, joined by a tracker.
encoder: {_target_: fecgml.pipeline.detection.first_pass.SharedNetwork}
maternal_detector: network
canceller: template
detector: network
referee: auto
waveform: residual
