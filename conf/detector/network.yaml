# The beat network and a self-trained Wiener filter, as in hybrid.
_target_: fecgml.pipeline.detection.NetworkDetector
