# The beat network, and viterbi where that loses her, as in hybrid.
_target_: fecgml.pipeline.detection.MaternalNetworkDetector
