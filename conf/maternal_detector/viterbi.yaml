# The well-tracked train with the largest wide complex.
_target_: fecgml.pipeline.detection.MaternalViterbiDetector
