# A high-pass at 10 Hz, a matched filter and the tracker.
_target_: fecgml.pipeline.detection.MatchedFilterDetector
